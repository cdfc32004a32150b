"""How much other traffic each link may carry, so that what is reserved there arrives whole."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from densecast.engine.noted import NotedGroups, take
from densecast.network.links import FRAMING, LEAST_FLOODED_BPS, Link, Network, Port, is_host_node

STEP = 7 / 8
"""Where many more streams fit, a limit falls in steps of this ratio, so few joins change it."""

FLOODED_SHARE = 0.1
"""The share of a link's spare room that is kept for flooded frames, which skip its meter."""

CALL_BPS = 112_000
"""One G.711 call, in tagged IPv4 frames of 10 ms. Any host port may flood this much."""

LEEWAY = 1.1
"""Other traffic may reach this many times what admission counted, if there is room."""

LEAST_UNICAST_SHARE, LEAST_UNICAST_BPS = 0.01, 16_000
"""Even a link that is fully reserved passes this much."""

SENDER_SHARE = 0.75
"""One host port may flood this share of what the tightest link allows, so others are heard."""

LARGEST_DATAGRAM_BITS = 600_000
"""The frames of a 64 kB datagram, which come at once. A calm link's meter passes that."""

QUEUE_SECONDS, LEAST_CALM_BURST_BITS = 0.055, 200_000
"""A slow link's meter passes at once only what the link sends in this time, but at least 25 kB.
The start of a flood is such a burst too, and more of it would overflow the streams' queue."""

CONGESTED_BURST_BITS = 96_000
"""Eight full frames. With fewer, TCP loses whole windows and times out. With more, a flood would
keep overflowing a slow link's queue, which the streams share."""

CONGESTED, CALM = 0.75, 0.25
"""A link becomes congested when other traffic reaches `CONGESTED` of its limit, and stays so until
that falls below `CALM`."""

CLOCKS_AT_RISK = 0.8
"""While hosts follow a clock, a link this full of other traffic is limited even with no stream."""


class Limit(NamedTuple):
    """What a link lets through beside its streams. `burst_bits` is for unicast."""

    unicast_bps: int
    flooded_bps: int
    burst_bits: int


class Limiter:
    """Sets each link's limit, and what one host port may flood: `sender_bps`, or None for any rate.

    A limit tightens as soon as a reservation is made, and loosens a poll after one has ended. By
    then the switch has stopped the stream, and a viewer who zaps causes no change at all.

    `first_bps` has the other traffic that a link carried when its streams last took more of it.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self.first_bps: dict[Port, int] = {}
        self._untaken_bps: dict[Port, int] = {}
        self._limits: NotedGroups[int, int, Limit] = NotedGroups()
        self._retold: set[int] = set()  # The switches that are due a new `sender_bps`.
        # For each link whose limit is tighter than it now needs: the tightest since the last poll.
        self._needed: dict[Port, Limit | None] = {}
        self._flooded_rates: Counter[int] = Counter()
        self._guards_clocks = False
        self.tighten(self._network.links)
        self.sender_bps = self._fair_share()
        self._told_of_share: set[int] | None = None
        self._share_fell = False

    def limits(self, switch: int) -> Mapping[int, Limit]:
        """The limits at a switch, by port. A port with no stream has none."""
        return self._limits.get(switch, {})

    def take_changes(self) -> set[Port]:
        """The links whose limit has changed since the last call. Port 0 stands for `sender_bps`."""
        changed = [*take(self._limits.changed), *[(switch, 0) for switch in take(self._retold)]]
        return set(map(Port._make, changed))

    def counted_bps(self, link: Link) -> float:
        """The other traffic that admission has left room for on a link."""
        unclaimed_bps = (1 - link.stream_share) * link.capacity_bps
        counted_bps = min(self.first_bps.get(link.tail, 0), unclaimed_bps)
        return counted_bps if counted_bps + LEAST_FLOODED_BPS <= _unreserved_bps(link) else 0

    def tighten(self, tails: Iterable[Port]) -> None:
        """Tighten the limits of links whose reservations, load or capacity may have changed."""
        for tail in tails:
            if is_host_node(tail.switch):
                continue  # What a host sends towards its switch is beyond any meter.
            self._note_first(tail)
            wanted, held = self._wanted(tail), self._held(tail)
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

    def guard_clocks(self, are_joined: bool) -> None:
        """Say whether any host follows a clock. Its messages are flooded, and reserve nothing."""
        if are_joined != self._guards_clocks:
            self._guards_clocks = are_joined
            links = self._network.links.values()
            self.tighten([link.tail for link in links if link.other_bps])

    def share_flooding(self, switches: list[int]) -> set[int]:
        """Bring `sender_bps` up to date at these switches, and return those at which it falls.

        It is the same at all of them, so it changes as they are polled and never delays a join.
        """
        if (share_bps := self._fair_share()) != self.sender_bps:
            self._share_fell = (share_bps or math.inf) < (self.sender_bps or math.inf)
            self.sender_bps, self._told_of_share = share_bps, set()
        if self._told_of_share is None:
            return set()
        untold = set(switches) - self._told_of_share
        self._retold |= untold
        self._told_of_share.update(switches)
        return untold if self._share_fell else set()

    def _note_first(self, tail: Port) -> None:
        link, before_bps = self._network.links.get(tail), self._untaken_bps.pop(tail, math.inf)
        if link and link.streams_bps:
            self._untaken_bps[tail] = link.capacity_bps - link.streams_bps
        if not (link and link.streams_bps and link.other_bps):
            self.first_bps.pop(tail, None)
        elif self._untaken_bps[tail] < before_bps:
            self.first_bps[tail] = link.other_bps

    def _fair_share(self) -> int | None:
        least_bps = min(+self._flooded_rates, default=None)
        if least_bps is None:
            return None
        return max(CALL_BPS, min(round(SENDER_SHARE * least_bps), least_bps - CALL_BPS))

    def _held(self, tail: Port) -> Limit | None:
        return self.limits(tail.switch).get(tail.number)

    def _wanted(self, tail: Port) -> Limit | None:
        link, held = self._network.links.get(tail), self._held(tail)
        if link is None or not (link.streams_bps or self._endangers_clocks(link)):
            return None
        was_congested = bool(held and held.burst_bits == CONGESTED_BURST_BITS)
        return _limit(link, self.counted_bps(link) if link.other_bps else 0, was_congested)

    def _endangers_clocks(self, link: Link) -> bool:
        return self._guards_clocks and link.other_bps >= CLOCKS_AT_RISK * link.capacity_bps

    def _set(self, tail: Port, limit: Limit | None) -> None:
        if before := self._held(tail):
            self._flooded_rates[before.flooded_bps] -= 1
        self._limits.put(tail.switch, tail.number, limit)
        if limit:
            self._flooded_rates[limit.flooded_bps] += 1


def _tighter(one: Limit | None, other: Limit | None) -> Limit | None:
    """The lower of each figure. None stands for no limit."""
    return Limit(*map(min, one, other)) if one and other else one or other


def _unreserved_bps(link: Link) -> float:
    return link.capacity_bps - FRAMING * link.reserved_bps


def _limit(link: Link, counted_bps: float, was_congested: bool) -> Limit:
    """Divide what a link's streams leave between unicast and flooded frames.

    The traffic that admission has counted comes before rounding, idle channels and flooded frames.
    """
    capacity_bps, streams_bps = link.capacity_bps, FRAMING * link.streams_bps
    spare_bps = max(0.0, capacity_bps - streams_bps)
    if spare_bps and (1 - STEP) * spare_bps * len(link.reservations) >= streams_bps:
        spare_bps = capacity_bps * STEP ** math.ceil(math.log(spare_bps / capacity_bps, STEP))
    if counted_bps:
        wanted_bps = LEEWAY * counted_bps + LEAST_FLOODED_BPS
        spare_bps = max(spare_bps, min(wanted_bps, _unreserved_bps(link)))
    # A power of two, so that it changes seldom. Two calls let one pass beside a host that floods.
    share_bps = max(2 * CALL_BPS, 2 ** int(FLOODED_SHARE * spare_bps).bit_length() // 2)
    flooded_bps = max(LEAST_FLOODED_BPS, min(share_bps, int(spare_bps - counted_bps) // 2))
    least_bps = max(LEAST_UNICAST_BPS, LEAST_UNICAST_SHARE * capacity_bps)
    unicast_bps = int(max(least_bps, spare_bps - flooded_bps))
    is_congested = link.other_bps >= (CALM if was_congested else CONGESTED) * unicast_bps
    queue_bits = max(LEAST_CALM_BURST_BITS, round(QUEUE_SECONDS * capacity_bps))
    burst_bits = CONGESTED_BURST_BITS if is_congested else min(LARGEST_DATAGRAM_BITS, queue_bits)
    return Limit(unicast_bps, flooded_bps, burst_bits)
