"""The channels that wait for repair.

The work is done in counted slices, so that a large failure stalls nothing and replays alike.
"""

from __future__ import annotations

from typing import Any, Literal

from densecast.ledger.book import Book
from densecast.ledger.channel import Channel

Reason = Literal["failure", "room"]
"""Why a channel is due: one of its links has failed, or there may be room for it again."""

REQUESTS_PER_SLICE = 128
"""A slice takes whole channels, until they have this many requests between them."""


class Repairs:
    def __init__(self, book: Book) -> None:
        self._book = book
        self.due: dict[Channel, Reason] = {}
        self._room_seen = 0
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
        if self.due.get(channel) != "failure":
            self.due[channel] = reason
            self._book.changes.channel_records.add(channel.id)

    def forget(self, channel: Channel) -> None:
        self.due.pop(channel, None)
        self._cut_off_in_wiring.pop(channel, None)

    def retry_where_room_grew(self) -> None:
        """If room has grown, schedule each channel that a path joins to an interrupted request."""
        if not self.room_grew:
            return
        network, self._room_seen = self._book.network, self._book.times_room_grew
        for channel in self._book.with_interrupted:
            if self._cut_off_in_wiring.get(channel) == network.rewirings:
                continue
            if any(network.connected(channel.root, r.node) for r in channel.interrupted):
                self.schedule(channel, "room")
            elif not channel.weights.barred_until:  # A bar can interrupt more at any time.
                self._cut_off_in_wiring[channel] = network.rewirings

    def take_slice(self) -> dict[Channel, bool]:
        """The most urgent channels, each with whether it is due to a failure."""
        taken, allowance = {}, REQUESTS_PER_SLICE
        for channel in sorted(self.due, key=self._urgency):
            if allowance <= 0:
                break
            allowance -= max(1, len(channel.requests) if channel.lost else len(channel.interrupted))
            taken[channel] = self.due[channel] == "failure"
            self.forget(channel)
            self._book.changes.channel_records.add(channel.id)
        return taken

    def _urgency(self, channel: Channel) -> tuple[Any, ...]:
        """First those that a path can still reach, then failures, then the larger audience."""
        connected = self._book.network.connected
        cut_off = bool(channel.lost) and not any(connected(channel.root, n) for n in channel.lost)
        return cut_off, self.due[channel] != "failure", -len(channel.requests), channel.id
