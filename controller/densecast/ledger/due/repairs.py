"""The channels that wait for repair.

The work is done in counted slices, so that a large failure stalls nothing and replays alike.
"""

from __future__ import annotations

from collections.abc import Iterator
from heapq import heappop, heappush
from typing import Any, Literal

from densecast.ledger.book import Book
from densecast.ledger.channel import Channel
from densecast.ledger.request import Request, dearest_first

Reason = Literal["failure", "room"]
"""Why a channel is due: one of its links has failed, or there may be room for it again."""

REQUESTS_PER_SLICE = 128
"""A slice takes channels until they have this many requests between them."""

SEARCHES_PER_SLICE = 48
"""A slice ends after searching for this many branches, even in the middle of a channel."""

VERDICTS_PER_SLICE = 256
"""A slice interrupts about this many of a channel's requests at most, and reattaches as many."""


class Repairs:
    """`tried` has, for a channel whose repair is under way, the nodes that found no branch."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self.due: dict[Channel, Reason] = {}
        self.tried: dict[Channel, set[int]] = {}
        self._room_seen = 0
        # A heap by urgency. An outdated entry is corrected when it comes up.
        self._queue: list[tuple[Any, ...]] = []
        self._unranked: set[Channel] = set()
        self._ranked_in_wiring = 0
        # The network's `rewirings` when no path led to any of a channel's interrupted requests.
        self._cut_off_in_wiring: dict[Channel, int] = {}

    @property
    def room_grew(self) -> bool:
        return self._book.times_room_grew != self._room_seen

    @property
    def owed(self) -> bool:
        """Whether an interrupted request has yet to try for the room that is free."""
        return bool(self.due or (self._book.with_interrupted and self.room_grew))

    def restore(self, room_grew: bool) -> None:
        self._room_seen = self._book.times_room_grew - room_grew

    def schedule(self, channel: Channel, reason: Reason) -> None:
        """Have a coming slice look at a channel. A failure stays the reason until then."""
        self.due[channel] = "failure" if self.due.get(channel) == "failure" else reason
        self._start_over(channel)
        self._book.changes.channel_records.add(channel.id)

    def note_failure(self, channel: Channel) -> None:
        """Schedule a channel that has lost a link. That need not be saved, since it follows."""
        self.due[channel] = "failure"
        self._start_over(channel)

    def rank_again(self, channel: Channel) -> None:
        """Note that a channel's requests, terms or lost links are changing."""
        if channel in self.due:
            self._unranked.add(channel)

    def forget(self, channel: Channel) -> None:
        for by_channel in (self.due, self.tried, self._cut_off_in_wiring):
            by_channel.pop(channel, None)
        self._book.changes.channel_records.add(channel.id)

    def retry_where_room_grew(self) -> None:
        """If room has grown, schedule each channel that is on a detour, or can be repaired."""
        if not self.room_grew or self.tried:  # Let a channel finish before it starts again.
            return
        network, self._room_seen = self._book.network, self._book.times_room_grew
        for id in [id for detour in network.detours.values() for id in detour.reservations]:
            self.schedule(self._book.channels[id], "room")
        for channel in self._book.with_interrupted:
            if channel in self.due or self._cut_off_in_wiring.get(channel) == network.rewirings:
                continue
            if any(network.connected(channel.root, r.node) for r in channel.interrupted):
                self.schedule(channel, "room")
            elif not channel.weights.barred_until:  # A bar can interrupt more at any time.
                self._cut_off_in_wiring[channel] = network.rewirings

    def most_urgent(self) -> list[Channel]:
        """The channels of the next slice."""
        if self._ranked_in_wiring != self._book.network.rewirings:
            self._ranked_in_wiring = self._book.network.rewirings
            self._queue, self._unranked = [], set(self.due)
        for channel in self._unranked & self.due.keys():
            heappush(self._queue, self._urgency(channel))
        taken: list[Channel] = []
        allowance = REQUESTS_PER_SLICE
        while self._queue and allowance > 0:
            urgency = heappop(self._queue)
            each = self._book.channels.get(urgency[-1])
            if each is None or each not in self.due or each in taken:
                continue
            if urgency != (present := self._urgency(each)):
                heappush(self._queue, present)
            else:
                moving = each.requests if each.lost or each.detours else each.interrupted
                allowance -= max(1, len(moving))
                taken.append(each)
        self._unranked = set(taken)
        return taken

    def most_to_cut(self) -> int:
        """How many of a channel's requests one slice may interrupt."""
        return VERDICTS_PER_SLICE

    def to_reattach(self, channels: list[Channel]) -> Iterator[tuple[Request, Reason]]:
        """The requests to search for in one slice: of protected channels, then the dearest."""
        connected, searches, verdicts = self._book.network.connected, 0, 0
        reasons = {channel: self.due[channel] for channel in channels}
        tried = {channel: self.tried.get(channel, set()) for channel in channels}
        queue = [(c, r) for c in channels for r in c.interrupted if connected(c.root, r.node)]
        queue.sort(key=lambda each: (not each[0].protect, dearest_first(each[1])))
        for channel in channels:
            self.forget(channel)
        for channel, request in queue:
            served = request.status != "interrupted"
            if served or request.node in tried[channel] or channel.is_barred(request):
                continue
            if searches >= SEARCHES_PER_SLICE or verdicts >= VERDICTS_PER_SLICE:
                self.schedule(channel, reasons[channel])
                if tried[channel]:
                    self.tried[channel] = tried[channel]
                continue
            searches, unserved = searches + 1, len(channel.interrupted)
            yield request, reasons[channel]
            verdicts += unserved - len(channel.interrupted)
            if request.status == "interrupted":
                tried[channel].add(request.node)

    def _start_over(self, channel: Channel) -> None:
        self.tried.pop(channel, None)
        self.rank_again(channel)

    def _urgency(self, channel: Channel) -> tuple[Any, ...]:
        """First those that a path can still reach, then failures, the protected, the dearest."""
        connected = self._book.network.connected
        cut_off = bool(channel.lost) and not any(connected(channel.root, n) for n in channel.lost)
        for_room = self.due[channel] == "room"
        priority, revenue = channel.rank
        return cut_off, for_room, not channel.protect, -priority, -revenue, channel.id
