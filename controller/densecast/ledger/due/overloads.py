"""Counts the polls for which each link has been overloaded."""

from __future__ import annotations

from densecast.ledger.book import Book
from densecast.network.links import Link, Port

OVERLOADED_POLLS = 3
"""Trees are moved off a link after it has been overloaded for this many polls in a row."""


class Overloads:
    def __init__(self, book: Book) -> None:
        self._book = book
        self.polls: dict[Port, int] = {}

    @property
    def due(self) -> bool:
        return bool(self.polls or self._book.network.overloaded)

    def count_poll(self) -> list[Link]:
        """Count one poll. Returns the links that are now due for relief."""
        network, due = self._book.network, []
        for tail in sorted(network.overloaded.union(self.polls)):
            polls = self.polls.pop(tail, 0) + 1
            self._book.changes.link_records.add(tail)
            if tail in network.overloaded and polls < OVERLOADED_POLLS:
                self.polls[tail] = polls
            elif tail in network.overloaded:
                due.append(network.links[tail])
        return due

    def forget(self, link: Link) -> None:
        self.polls.pop(link.tail, None)
