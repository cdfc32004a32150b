"""How much other traffic each link may carry, so that what is reserved there arrives whole."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable
from typing import NamedTuple

from densecast.engine.context import Context, Part
from densecast.engine.traffic.policing import FRAMING
from densecast.network.links import Link, Port, is_host_node

STEP = 7 / 8
"""With room for many streams, a link's limit falls in steps of this ratio, not at each join."""

FLOODED_SHARE, LEAST_FLOODED_BPS = 0.1, 96_000
"""Flooded frames cannot be metered for each port, so they have a share of their own."""

LEAST_UNICAST_SHARE, LEAST_UNICAST_BPS = 0.01, 16_000
"""Even a link that is fully reserved passes this much."""


class Limit(NamedTuple):
    unicast_bps: int
    flooded_bps: int


class Protection(Part):
    """A limit tightens as soon as a reservation is made, and loosens a poll after one has ended.

    By then the switch has stopped the stream, and a viewer who zaps causes no change at all.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._limits: dict[int, dict[int, Limit]] = {}
        # For each link whose limit is tighter than it now needs: the tightest since the last poll.
        self._needed: dict[Port, Limit | None] = {}

    def limits(self, switch: int) -> dict[int, Limit]:
        """The limits at a switch, by port. A port with no reservation has none."""
        return self._limits.get(switch, {})

    def follow(self, tails: Iterable[Port]) -> None:
        """Tighten the limits of links whose reservations or capacity may have changed."""
        for tail in tails:
            if is_host_node(tail.switch):
                continue  # What a host sends towards its switch is beyond any meter.
            wanted, held = self._wanted(tail), self.limits(tail.switch).get(tail.number)
            if wanted != held or tail in self._needed:
                self._needed[tail] = _tighter(wanted, self._needed.get(tail, held))
                self._set(tail, _tighter(wanted, held))

    def loosen(self, behind: Container[int]) -> None:
        """Raise each limit to the tightest that its link has needed since the last poll."""
        for tail, needed in list(self._needed.items()):
            if tail.switch not in behind:
                self._set(tail, needed)
                self._needed[tail] = self._wanted(tail)
                if self._needed[tail] == needed:
                    del self._needed[tail]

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


def _tighter(one: Limit | None, other: Limit | None) -> Limit | None:
    """The lower of each rate. None stands for no limit."""
    return Limit(*map(min, one, other)) if one and other else one or other


def _limit(link: Link) -> Limit:
    capacity_bps, streams_bps = link.capacity_bps, FRAMING * (link.reserved_bps + link.lent_bps)
    spare_bps = max(0.0, capacity_bps - streams_bps)
    if spare_bps and (1 - STEP) * spare_bps >= streams_bps / len(link.reservations):
        spare_bps = capacity_bps * STEP ** math.ceil(math.log(spare_bps / capacity_bps, STEP))
    # A power of two, so that it changes seldom.
    flooded_bps = max(LEAST_FLOODED_BPS, 2 ** int(FLOODED_SHARE * spare_bps).bit_length() // 2)
    least_bps = max(LEAST_UNICAST_BPS, LEAST_UNICAST_SHARE * capacity_bps)
    return Limit(int(max(least_bps, spare_bps - flooded_bps)), flooded_bps)
