"""The channels whose waiting requests are to be looked at, since their prices may have fallen."""

from __future__ import annotations

from collections.abc import Iterable
from operator import attrgetter

from densecast.ledger.book import Book
from densecast.ledger.channel import Channel
from densecast.ledger.propose.reoffer import Watch, has_outgrown, lowest_priority
from densecast.network.links import Port

_WORTH = attrgetter("priority", "revenue")


class Review:
    """Keeps a watch for each channel in which nobody can pay. One that has none is due.

    A channel is only *suspected* when a link falls below its floor, since another may well take
    that room first.
    """

    def __init__(self, book: Book) -> None:
        self.watches: dict[Channel, Watch] = {}
        self._book = book
        self._floors: dict[Port, dict[Channel, float]] = {}
        self.held: set[Channel] = set()
        self._restless: set[Channel] = set()
        self._suspected: set[Channel] = set()
        self._rewirings, self._lowest_priority = 0, 0

    @property
    def due(self) -> bool:
        return bool(self._suspected) or len(self.watches) < len(self._book.with_waiting)

    def restore(self, watches: Iterable[Watch]) -> None:
        self.check()
        for watch in watches:
            self.keep(channel := self._book.channels[watch.channel], watch)
            if self._is_undercut(channel):
                self._suspected.add(channel)

    def dearest_due(self) -> list[Channel]:
        """The channels that are due or suspected, by their dearest waiting request."""
        self.check()
        if not self.due:
            return []
        channels = (self._book.with_waiting - self.watches.keys()) | self._suspected
        by_id = sorted(channels, key=attrgetter("id"))
        return sorted(by_id, key=lambda channel: max(map(_WORTH, channel.waiting)), reverse=True)

    def needs_look(self, channel: Channel) -> bool:
        """Whether some of a channel's waiting requests may be able to pay now."""
        self.check()
        if channel in self._suspected and self._is_undercut(channel):
            self.wake(channel)
        self._suspected.discard(channel)
        return bool(channel.waiting) and channel not in self.watches

    def keep(self, channel: Channel, watch: Watch) -> None:
        """Leave a channel alone for as long as it stays within the limits of this watch."""
        self.watches[channel] = watch
        for port, floor in watch.floors:
            self._floors.setdefault(port, {})[channel] = floor
        if watch.restless:
            self._restless.add(channel)
        if watch.held:
            self.held.add(channel)
        self._book.changes.watches.add(channel.id)

    def hold(self, channel: Channel) -> None:
        """Put off the look at a channel, until the scheduler settles it or a price falls."""
        self.check()
        self.wake(channel)
        if channel.waiting:
            self.keep(channel, Watch(channel.id, [], {}, [], held=True))

    def wake(self, channel: Channel) -> None:
        """End a channel's watch, if it has one."""
        if watch := self.watches.pop(channel, None):
            for port, _ in watch.floors:
                del self._floors[port][channel]
            self._restless.discard(channel)
            self.held.discard(channel)
            self._suspected.discard(channel)
            self._book.changes.watches.add(channel.id)

    def check(self) -> None:
        """Hold the watches against what has changed in the book since the last call."""
        book = self._book
        if (stirrings := book.take_stirrings()) is None:
            return
        lowest = lowest_priority(book)
        wakes_all = book.network.rewirings != self._rewirings or lowest < self._lowest_priority
        self._rewirings, self._lowest_priority = book.network.rewirings, lowest
        for channel in list(self.watches if wakes_all else self._restless):
            self.wake(channel)
        for channel in list(self.held) if stirrings.eased or stirrings.poorer else ():
            self.wake(channel)
        for channel in stirrings.poorer:
            if not channel.waiting:
                self.wake(channel)
        for channel in stirrings.richer & self.watches.keys():
            watch = self.watches[channel]
            if not channel.waiting or (not watch.held and has_outgrown(book, channel, watch)):
                self.wake(channel)
        for link in stirrings.eased:
            for channel, floor in self._floors.get(link.tail, {}).items():
                if channel.weights.price(link) < floor:
                    self._suspected.add(channel)

    def _is_undercut(self, channel: Channel) -> bool:
        """Whether any link is priced below its floor in a channel's watch."""
        links, price = self._book.network.links, channel.judge.allowed_price()
        return any(price(links[port]) < floor for port, floor in self.watches[channel].floors)
