"""The book's record of bypasses: the ways round links that carry protected channels.

One cable is taken to fail at a time. So a link books room only for the cable whose bypasses would
put most on it, and the bypasses of all other cables share that room.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple, Optional

from densecast.ledger.events import ChannelId
from densecast.network.indexes import include, tally
from densecast.network.links import Link, Network, Port

Shortfall = Literal["no way round", "no room", "no failover", "not yet"]
"""Why a channel has no bypass at a link. "no failover" is a switch that cannot switch over by
itself, and "not yet" lasts until a repair has finished."""


class Bypass(NamedTuple):
    """The way round the link from `tail` to `head`. It is stored as a list of its fields.

    `path` has the port that sends on each of its links, and is empty if it protects no channel.
    `shortfall` says why any protected channel on the link is not among `channels`, and
    `short_since` when the first was left out.
    """

    tail: Port
    head: Port
    path: tuple[Port, ...] = ()
    channels: tuple[ChannelId, ...] = ()
    rate_bps: int = 0
    shortfall: Optional[Shortfall] = None
    short_since: Optional[float] = None

    @property
    def cable(self) -> Port:
        """A name that both directions share, since they fail together."""
        return min(self.tail, self.head)


class Bypasses:
    """`around` has each link's bypass, and `stale` the links whose bypass must be planned again."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.around: dict[Port, Bypass] = {}
        self.stale: set[Port] = set()
        self._short: set[Port] = set()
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

    def note_squeeze(self, link: Link) -> None:
        """If a link can no longer hold what is booked there, plan the bypasses over it again."""
        if link.bypass_bps and link.reserved_bps + link.bypass_bps > link.capacity_bps:
            self.stale |= self._over[link.tail]

    def retry(self, *reasons: Shortfall) -> None:
        """Plan again the bypasses that fall short for one of these reasons."""
        self.stale.update(tail for tail in self._short if self.around[tail].shortfall in reasons)

    def restore(self, stale: Iterable[Port]) -> None:
        self.stale = set(stale)

    def _count(self, bypass: Bypass, sign: int) -> None:
        for tail in bypass.path:
            needs_bps = self._needs_bps.setdefault(tail, {})
            tally(needs_bps, bypass.cable, sign * bypass.rate_bps)
            include(self._over.setdefault(tail, set()), bypass.tail, sign > 0)
            self._network.book_bypass(self._network.links[tail], max(needs_bps.values(), default=0))
