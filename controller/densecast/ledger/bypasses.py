"""The book's record of bypasses: the ways round links that carry protected channels.

One cable is taken to fail at a time. So a link books room only for the cable whose bypasses would
put most on it, and the bypasses of all other cables share that room. When a link does fail, its
bypass becomes a detour, and the room is reserved.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import Literal, NamedTuple, Optional

from densecast.ledger.events import ChannelId, Way
from densecast.network.indexes import include, tally
from densecast.network.links import Link, Port
from densecast.network.writable import WritableNetwork

Shortfall = Literal["no way round", "no room", "no failover", "not yet", "bounds", "in use"]
"""Why a channel is not protected at a link. "no failover" is a switch that cannot switch over by
itself, and "not yet" lasts until a repair has finished. With the last two it has a bypass, but
its bounds could not be kept after a failure, or the link has failed already."""


class Bypass(NamedTuple):
    """The way round the link from `tail` to `head`. It is stored as a list of its fields.

    `path` has the port that sends on each of its links, and is empty if it protects no channel.
    `shortfall` says why any protected channel on the link is not among `channels`, and
    `short_since` when the first was left out. `out_of_bounds` has those of its channels that could
    not keep their bounds without the link, and is None if none of them has bounds.
    """

    tail: Port
    head: Port
    path: tuple[Port, ...] = ()
    channels: tuple[ChannelId, ...] = ()
    rate_bps: int = 0
    shortfall: Optional[Shortfall] = None
    short_since: Optional[float] = None
    out_of_bounds: Optional[tuple[ChannelId, ...]] = None

    @property
    def cable(self) -> Port:
        """A name that both directions share, since they fail together."""
        return min(self.tail, self.head)


def way_of(link: Link) -> Way:
    return Way(link.tail, link.head, tuple([carrier.tail for carrier in link.via]))


def bypass_of(detour: Link) -> Bypass:
    """The bypass that a detour's channels are on."""
    channels = detour.reservations
    return Bypass(*way_of(detour), tuple(sorted(channels)), sum(channels.values()))


class Bypasses:
    """`around` has each link's bypass, and `stale` the links whose bypass must be planned again."""

    def __init__(self, network: WritableNetwork) -> None:
        self._network = network
        self.around: dict[Port, Bypass] = {}
        self.stale: set[Port] = set()
        self._short: set[Port] = set()
        self._bounded: set[Port] = set()
        self._over: dict[Port, set[Port]] = {}
        self._needs_bps: dict[Port, dict[Port, int]] = {}  # By link, then by failed cable.

    def over(self, link: Link) -> list[Bypass]:
        """The bypasses that lead over a link."""
        return [self.around[tail] for tail in self._over.get(link.tail, ())]

    def room_bps(self, link: Link, bypass: Bypass) -> int:
        """The most that a link's present bypass could send over another link."""
        needs_bps = self._needs_bps.get(link.tail, {}).get(bypass.cable, 0)
        own_bps = bypass.rate_bps if link.tail in bypass.path else 0
        return link.capacity_bps - link.reserved_bps - (needs_bps - own_bps)

    def replace(self, tail: Port, bypass: Bypass | None) -> None:
        """Give a link another bypass, or none, and move the room that is booked."""
        if old := self.around.pop(tail, None):
            self._count(old, -1)
        if bypass:
            self.around[tail] = bypass
            self._count(bypass, +1)
        include(self._short, tail, bool(bypass and bypass.shortfall))
        include(self._bounded, tail, bool(bypass and bypass.out_of_bounds is not None))

    def open_detour(self, way: Way) -> None:
        """Let a bypass stand in for its failed link, unless it has lost a link too."""
        links = self._network.links
        if way.via and way.tail not in links and all(tail in links for tail in way.via):
            via = tuple([links[tail] for tail in way.via])
            detour = Link(way.tail, way.head, sys.maxsize, open=False, cost=0.0, via=via)
            self._network.detours.setdefault(way.tail, detour)

    def close_unused_detours(self) -> None:
        detours = self._network.detours
        for tail in [tail for tail, detour in detours.items() if not detour.reservations]:
            del detours[tail]

    def note_squeeze(self, link: Link) -> None:
        """If a link can no longer hold what is booked there, plan the bypasses over it again."""
        if link.bypass_bps and link.reserved_bps + link.bypass_bps > link.capacity_bps:
            self.stale |= self._over[link.tail]

    def retry(self, *reasons: Shortfall) -> None:
        """Plan again the bypasses that fall short for one of these reasons, or of any bounds."""
        self.stale.update(tail for tail in self._short if self.around[tail].shortfall in reasons)
        self.stale.update(tail for tail in self._bounded if self.around[tail].out_of_bounds)

    def note_other_lengths(self) -> None:
        """Plan again the bypasses of channels with bounds, since paths have changed in length."""
        self.stale |= self._bounded

    def restore(self, stale: Iterable[Port]) -> None:
        self.stale = set(stale)

    def _count(self, bypass: Bypass, sign: int) -> None:
        for tail in bypass.path:
            needs_bps = self._needs_bps.setdefault(tail, {})
            tally(needs_bps, bypass.cable, sign * bypass.rate_bps)
            include(self._over.setdefault(tail, set()), bypass.tail, sign > 0)
            self._network.book_bypass(self._network.links[tail], max(needs_bps.values(), default=0))
