"""Reading a state's whole decision log, with the records that are needed to make sense of it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from densecast.inputs.errors import InputError
from densecast.inputs.locations import Location
from densecast.ledger.events import Decision
from densecast.ledger.records import LedgerRecord
from densecast.store import backends, schema
from densecast.store.codec import Kinds, Records, decode, decode_event, decode_records
from densecast.store.database import Database

_READ_AT_ONCE = 10_000


class Stretch(NamedTuple):
    """The decisions of one segment, after those of any start or gap that led to it.

    `ledger` is the ledger's record at the segment's start, and `end` the time of its last event.
    """

    segment: int
    ledger: LedgerRecord
    end: float
    decisions: Iterator[Decision]


class Archive:
    """A state of any format, which is only read."""

    def __init__(self, database: Database) -> None:
        self.database = database

    @property
    def is_trimmed(self) -> bool:
        """Whether any decisions have been dropped to keep within `limits.history`."""
        return bool(self.database.value("SELECT min(first_decision) FROM segments") > 1)

    def records(self, kinds: Kinds, segment: int | None = None) -> Records:
        """Read some kinds of record as they are, or as they were at a segment's start."""
        if segment is None:
            return decode_records(kinds, schema.rows_of(self.database, kinds))
        return decode_records(kinds, schema.starting_rows(self.database, segment, kinds))

    def page(self, after: int | None, before: int | None, limit: int) -> list[tuple[int, Decision]]:
        """Read decisions with their ids, oldest first: the first past `after`, or the latest."""
        rows = schema.logged_decisions(self.database, after, before, limit)
        return [(id, decode(Decision, text)) for id, text in rows]

    def stretches(self) -> Iterator[Stretch]:
        """Give the log in order. If it is trimmed, it starts where the first segment does."""
        database = self.database
        starts = database.query("SELECT id, first_event, first_decision FROM segments ORDER BY id")
        ends = [*starts[1:], (None, schema.LAST_ID, schema.LAST_ID)]
        first = None if self.is_trimmed else 1
        for (id, _, first_decision), (_, next_event, next_decision) in zip(starts, ends):
            for ledger in self.records({"ledger": LedgerRecord}, id)["ledger"]:
                query = f"SELECT event FROM events WHERE id < {next_event} ORDER BY id DESC LIMIT 1"
                end = max([ledger.now, *[decode_event(e).time for (e,) in database.query(query)]])
                decisions = self._decisions(first or first_decision, next_decision)
                yield Stretch(id, ledger, end, decisions)
                first = next_decision

    def _decisions(self, first: int, end: int) -> Iterator[Decision]:
        after = first - 1
        while page := self.page(after, end, _READ_AT_ONCE):
            yield from (decision for _, decision in page)
            after = page[-1][0]


@contextmanager
def open_archive(place: str | Location) -> Iterator[Archive]:
    """Open a state file or a PostgreSQL URL, even while a controller writes to it."""
    with backends.opened(place) as database:
        if not (schema.checked_format(database) and database.query("SELECT 1 FROM segments")):
            raise InputError.at(database.location, None, "holds no recorded run")
        yield Archive(database)
