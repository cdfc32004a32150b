"""Reading a state file of any format as the recording of a run, even while it is being written."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from densecast.inputs.errors import InputError
from densecast.ledger.events import Decision, Event
from densecast.store import database, schema
from densecast.store.codec import Kinds, Records, decode, decode_event, decode_records


class Segment(NamedTuple):
    """The records at one moment, the events that followed, and the decisions that those caused."""

    snapshot: Records
    events: Iterator[Event]
    decisions: Iterator[Decision]


@contextmanager
def open_recording(path: Path, kinds: Kinds) -> Iterator[Iterator[Segment]]:
    """Give the segments that can be replayed, oldest first, with records of the given kinds."""
    database.check_pages(path)
    with database.reading(path) as stored:
        if not schema.format_of(stored) or not stored.execute("SELECT 1 FROM segments").fetchone():
            raise InputError.at(path, None, "holds no recorded run")
        yield _segments(stored, kinds)


def _segments(stored: sqlite3.Connection, kinds: Kinds) -> Iterator[Segment]:
    query = "SELECT id, first_event, first_decision FROM segments ORDER BY id"
    segments = stored.execute(query).fetchall()
    for (id, event, decision), end in zip(segments, [*segments[1:], (0, 2**62, 2**62)]):
        events = stored.execute(
            "SELECT event FROM events WHERE id >= ? AND id < ? ORDER BY id", (event, end[1])
        )
        decisions = stored.execute(
            "SELECT decision FROM decisions WHERE id >= ? AND id < ? ORDER BY id",
            (decision, end[2]),
        )
        if rows := schema.starting_rows(stored, id, list(kinds)):
            yield Segment(
                decode_records(kinds, rows),
                (decode_event(text) for (text,) in events),
                (decode(Decision, text) for (text,) in decisions),
            )
