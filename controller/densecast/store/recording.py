"""Reading a state of any format as the recording of a run, even while it is being written."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from densecast.inputs.locations import Location
from densecast.ledger.events import Decision, Event
from densecast.store import backends, schema
from densecast.store.archive import open_archive
from densecast.store.codec import (
    Kinds,
    Records,
    decode,
    decode_event,
    decode_records,
    encode,
    stored_key,
)
from densecast.store.database import Database, Statement


class Segment(NamedTuple):
    """The records at one moment, the events that followed, and the decisions that those caused."""

    snapshot: Records
    events: Iterator[Event]
    decisions: Iterator[Decision]


class Run(NamedTuple):
    """When a scenario began and ended. The lab's controller starts before it, and stops later."""

    start: float
    end: float


def mark_run(place: Location, run: Run) -> None:
    """Note in a stopped controller's state which part of its recording is the run."""
    row = (stored_key("run", ()), "run", encode(run), 0)
    insert = Statement(f"INSERT INTO state ({schema.COLUMNS['state']}) VALUES {{rows}}", [row])
    with backends.opened(place, locked=True) as database:
        database.prepare(lambda kind, text: text)  # It has today's format, so no key is needed.
        database.commit([insert])


def marked_run(place: str | Location) -> Run | None:
    with backends.opened(place) as database:
        query = "SELECT value FROM state WHERE kind = 'run'"
        rows = database.query(query) if schema.checked_format(database) else []
    return decode(Run, rows[0][0]) if rows else None


@contextmanager
def open_recording(place: str | Location, kinds: Kinds) -> Iterator[Iterator[Segment]]:
    """Give the segments that can be replayed, oldest first, with records of the given kinds.

    `place` is a state file or a PostgreSQL URL.
    """
    with open_archive(place) as archive, archive.database.snapshot():
        archive.database.check()
        yield _segments(archive.database, kinds)


def _segments(database: Database, kinds: Kinds) -> Iterator[Segment]:
    def texts(column: str, first: int, end: int) -> Iterator[str]:
        query = f"SELECT {column} FROM {column}s WHERE id >= {first} AND id < {end} ORDER BY id"
        yield from (text for (text,) in database.query(query))

    starts = database.query("SELECT id, first_event, first_decision FROM segments ORDER BY id")
    ends = [*starts[1:], (schema.LAST_ID, schema.LAST_ID, schema.LAST_ID)]
    for (id, event, decision), (_, next_event, next_decision) in zip(starts, ends):
        if rows := schema.starting_rows(database, id, kinds):
            yield Segment(
                decode_records(kinds, rows),
                map(decode_event, texts("event", event, next_event)),
                (decode(Decision, text) for text in texts("decision", decision, next_decision)),
            )
