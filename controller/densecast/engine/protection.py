"""How much other traffic each link may carry, so that what is reserved there arrives whole."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable
from typing import NamedTuple

from densecast.engine.output import Output
from densecast.engine.policing import FRAMING
from densecast.network.links import Link, Network, Port

STEP = 7 / 8
"""With room for many streams, a link's limit falls in steps of this ratio, not at each join."""

FLOODED_SHARE, LEAST_FLOODED_BPS = 0.1, 96_000
"""Flooded frames cannot be metered for each port, so they have a share of their own."""

LEAST_UNICAST_SHARE, LEAST_UNICAST_BPS = 0.01, 16_000
"""Even a link that is fully reserved passes this much."""


class Limit(NamedTuple):
    unicast_bps: int
    flooded_bps: int


class Protection:
    """A limit tightens as soon as a reservation is made, and loosens a poll after one has ended.

    By then the switch has stopped the stream, and a viewer who zaps causes no change at all.
    """

    def __init__(self, network: Network, output: Output) -> None:
        self._network = network
        self._output = output
        self._limits: dict[int, dict[int, Limit]] = {}
        self._slack: set[Port] = set()
        self._slack_since_last_poll: set[Port] = set()

    def limits(self, switch: int) -> dict[int, Limit]:
        """The limits at a switch, by port. A port with no reservation has none."""
        return self._limits.get(switch, {})

    def follow(self, tails: Iterable[Port]) -> None:
        """Look at links whose reservations or capacity have changed."""
        for tail in tails:
            if tail.switch < 0:
                continue  # What a host sends towards its switch is beyond any meter.
            wanted, held = self._wanted(tail), self.limits(tail.switch).get(tail.number)
            self._slack_since_last_poll.discard(tail)
            if wanted and (held is None or wanted < held):
                self._set(tail, wanted)
            elif wanted != held:
                self._slack.add(tail)

    def loosen(self, behind: Container[int]) -> None:
        """Raise the limits that have been too tight for a whole poll. Call at each poll."""
        ready = {tail for tail in self._slack_since_last_poll if tail.switch not in behind}
        for tail in ready:
            self._set(tail, self._wanted(tail))
        self._slack -= ready
        self._slack_since_last_poll = set(self._slack)

    def _wanted(self, tail: Port) -> Limit | None:
        link = self._network.links.get(tail)
        return _limit(link) if link and link.reservations else None

    def _set(self, tail: Port, limit: Limit | None) -> None:
        limits = self._limits.setdefault(tail.switch, {})
        if limit != limits.pop(tail.number, None):
            self._output.limits.add(tail)
            if tail not in self._network.links:
                # Its own meter has gone, but those of flooded frames still follow its limit.
                self._output.switches.add(tail.switch)
        if limit:
            limits[tail.number] = limit


def _limit(link: Link) -> Limit:
    capacity_bps, streams_bps = link.capacity_bps, FRAMING * (link.reserved_bps + link.lent_bps)
    spare_bps = max(0.0, capacity_bps - streams_bps)
    if spare_bps and (1 - STEP) * spare_bps >= streams_bps / len(link.reservations):
        spare_bps = capacity_bps * STEP ** math.ceil(math.log(spare_bps / capacity_bps, STEP))
    # A power of two, so that it changes seldom.
    flooded_bps = max(LEAST_FLOODED_BPS, 2 ** int(FLOODED_SHARE * spare_bps).bit_length() // 2)
    least_bps = max(LEAST_UNICAST_BPS, LEAST_UNICAST_SHARE * capacity_bps)
    return Limit(int(max(least_bps, spare_bps - flooded_bps)), flooded_bps)
