"""A state file read as the record of a run. The controller may still be writing it."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from densecast.inputs.errors import InputError
from densecast.ledger.events import Decision, Event
from densecast.store import database
from densecast.store.books import Rows
from densecast.store.codec import decode, decode_event


class Segment(NamedTuple):
    """The books at one moment, the events that followed, and the decisions that those caused."""

    snapshot: Rows
    events: Iterator[Event]
    decisions: Iterator[Decision]


@contextmanager
def open_recording(path: Path) -> Iterator[Iterator[Segment]]:
    with database.reading(path) as stored:
        if database.is_empty(stored) or not stored.execute("SELECT 1 FROM segments").fetchone():
            raise InputError.at(path, None, "holds no recorded run")
        yield _segments(stored)


def _segments(stored: sqlite3.Connection) -> Iterator[Segment]:
    segments = stored.execute("SELECT * FROM segments ORDER BY id").fetchall()
    for (id, event, decision), end in zip(segments, [*segments[1:], (0, 2**62, 2**62)]):
        events = stored.execute(
            "SELECT event FROM events WHERE id >= ? AND id < ? ORDER BY id", (event, end[1])
        )
        decisions = stored.execute(
            "SELECT decision FROM decisions WHERE id >= ? AND id < ? ORDER BY id",
            (decision, end[2]),
        )
        snapshot = stored.execute("SELECT kind, value FROM snapshots WHERE segment = ?", (id,))
        if rows := database.grouped(snapshot):
            yield Segment(
                rows,
                (decode_event(text) for (text,) in events),
                (decode(Decision, text) for (text,) in decisions),
            )
