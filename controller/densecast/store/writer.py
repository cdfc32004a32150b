"""The SQL that saves a batch, and that trims the recording to its limit."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from densecast.store.database import Database, Rows, Statement
from densecast.store.schema import COLUMNS, CURRENT_SEGMENT

SEGMENTS_KEPT = 4
MOST_SEGMENTS = 32
"""Each start begins a segment, so this many short ones may fit in the history."""

TRIMMED_AT_ONCE = 500

_UPSERT = (
    f"INSERT INTO state ({COLUMNS['state']}) VALUES {{rows}} ON CONFLICT (key) DO UPDATE"
    " SET value = excluded.value, written = excluded.written WHERE state.value != excluded.value"
)
_DELETE = "DELETE FROM state WHERE key IN ({rows})"
# The last row of each table stays, since the next run numbers on from it.
_DROP_ROWS = [
    Statement(
        f"DELETE FROM {table} WHERE {id} < (SELECT min({id}) FROM {table}) + {TRIMMED_AT_ONCE}"
        f" AND {column} < (SELECT min({first}) FROM segments)"
        f" AND {id} < (SELECT max({id}) FROM {table})"
    )
    for table, id, column, first in (
        ("events", "id", "id", "first_event"),
        ("decisions", "id", "id", "first_decision"),
        ("superseded", "rowid", "replaced", "id"),
    )
]


class Position(NamedTuple):
    """A place in the recording: a segment, and the ids of the next event and the next decision."""

    segment: int
    event: int
    decision: int


class Writer:
    """Writes to a database whose lock is held, and numbers the rows of the recording."""

    def __init__(self, database: Database) -> None:
        self._database = database
        segment, event, decision = [
            database.value(f"SELECT coalesce(max(id), 0) FROM {table}")
            for table in ("segments", "events", "decisions")
        ]
        self._next = Position(segment, event + 1, decision + 1)
        self._segment_start: Position | None = None

    @property
    def decisions_written(self) -> int:
        """The number of decisions that have ever been saved."""
        return self._next.decision - 1

    def commit(self, rows: Rows, events: list[str], decisions: list[str], history: int) -> None:
        """Write one batch in one transaction. After a failure, go on with a new writer."""
        start = self._segment_start
        segment, event, decision = self._next
        kept = [(key, *row, segment) for key, row in rows.items() if row]
        gone = [(key,) for key, row in rows.items() if not row]
        segments = []
        if start is None:  # At a start, or after a gap, the records hold these events' effects.
            events = []
            if decisions:
                segment += 1
                segments.append((segment, event, decision, 0))
        end = Position(segment, event + len(events), decision + len(decisions))
        if start is None or _length(start, end) >= history // SEGMENTS_KEPT:
            start = end = end._replace(segment=segment + 1)
            segments.append((*start, 1))
        statements = (
            Statement(_UPSERT, kept),
            Statement(_DELETE, gone),
            Statement("INSERT INTO events VALUES {rows}", list(enumerate(events, event))),
            Statement("INSERT INTO decisions VALUES {rows}", list(enumerate(decisions, decision))),
            Statement("INSERT INTO segments VALUES {rows}", segments),
        )
        self._database.commit([statement for statement in statements if statement.rows])
        self._next, self._segment_start = end, start

    def delete(self, keys: Iterable[str]) -> None:
        """Delete records that have no bearing on the recording."""
        self._database.commit([Statement(_DELETE, [(key,) for key in keys])])

    def trim(self, history: int) -> bool:
        """Drop the segments past the limit and a slice of their rows. True if more may remain."""
        # The last two segments always stay, so that one huge batch cannot empty the log.
        drop_segments = Statement(
            f"DELETE FROM segments WHERE id < {CURRENT_SEGMENT} - 1 AND ("
            f" first_event < {self._next.event - history}"
            f" OR first_decision < {self._next.decision - history}"
            f" OR id <= {CURRENT_SEGMENT} - {MOST_SEGMENTS})"
        )
        return self._database.commit([drop_segments, *_DROP_ROWS]) > 0


def _length(start: Position, end: Position) -> int:
    return max(end.event - start.event, end.decision - start.decision)
