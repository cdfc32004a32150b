"""The SQL that changes the state file. All of it runs on the store's thread, on one connection."""

from __future__ import annotations

import sqlite3
from collections.abc import Mapping
from pathlib import Path
from typing import Optional

from densecast.store import database, schema
from densecast.store.schema import CURRENT_SEGMENT

Rows = Mapping[str, Optional[tuple[str, str]]]
"""By stored key, a record's kind and JSON, or None if the record is gone."""

SEGMENTS_KEPT = 4
MOST_SEGMENTS = 32
"""Each start begins a segment, so this many short ones may fit in the history."""

TRIMMED_AT_ONCE = 500

_UPSERT = (
    f"INSERT INTO state VALUES (?, ?, ?, {CURRENT_SEGMENT}) ON CONFLICT (key) DO UPDATE"
    " SET value = excluded.value, written = excluded.written WHERE value != excluded.value"
)
_NEW_SEGMENT = (
    "INSERT INTO segments SELECT NULL, (SELECT coalesce(max(id), 0) + 1 FROM events),"
    " (SELECT coalesce(max(id), 0) + 1 FROM decisions), ?"
)
# The last two segments always stay, so that one huge batch cannot empty the log.
_DROP_SEGMENTS = f"""
    DELETE FROM segments WHERE id < {CURRENT_SEGMENT} - 1 AND (
        first_event <= (SELECT max(id) FROM events) - ?1
        OR first_decision <= (SELECT max(id) FROM decisions) - ?1
        OR id <= {CURRENT_SEGMENT} - {MOST_SEGMENTS}
    )"""
# The last row of each table stays, since SQLite numbers on from it.
_DROP_ROWS = [
    f"DELETE FROM {table} WHERE rowid < (SELECT min(rowid) FROM {table}) + {TRIMMED_AT_ONCE}"
    f" AND {column} < (SELECT min({first}) FROM segments)"
    f" AND rowid < (SELECT max(rowid) FROM {table})"
    for table, column, first in (
        ("events", "id", "first_event"),
        ("decisions", "id", "first_decision"),
        ("superseded", "replaced", "id"),
    )
]


class Writer:
    """Holds the writing connection, and counts the rows of the segment being recorded."""

    def __init__(self, path: Path, key_of_row: schema.KeyOfRow) -> None:
        self.connection = database.writing(path)
        self._in_segment: tuple[int, int] | None = None
        try:
            schema.make_current(self.connection, key_of_row)
        except Exception:
            self.connection.close()
            raise

    def commit(self, rows: Rows, events: list[str], decisions: list[str], history: int) -> None:
        """Write one batch in one transaction. After a failure, the next batch starts a segment."""
        counts, self._in_segment = self._in_segment, None
        with self.connection as transaction:
            if kept := [(key, *row) for key, row in rows.items() if row]:
                transaction.executemany(_UPSERT, kept)
            if gone := [(key,) for key, row in rows.items() if not row]:
                transaction.executemany("DELETE FROM state WHERE key = ?", gone)
            # At a start, or after a gap, the records already hold these events' effects.
            if counts is None and decisions:
                transaction.execute(_NEW_SEGMENT, (False,))
            if counts is not None and events:
                transaction.executemany("INSERT INTO events VALUES (NULL, ?)", zip(events))
            if decisions:
                transaction.executemany("INSERT INTO decisions VALUES (NULL, ?)", zip(decisions))
            if counts is not None:
                counts = counts[0] + len(events), counts[1] + len(decisions)
            if counts is None or max(counts) >= history // SEGMENTS_KEPT:
                transaction.execute(_NEW_SEGMENT, (True,))
                counts = 0, 0
        self._in_segment = counts

    def trim(self, history: int) -> bool:
        """Drop the segments past the limit and a slice of their rows. True if more may remain."""
        with self.connection as transaction:
            transaction.execute(_DROP_SEGMENTS, (history,))
            return sum([transaction.execute(statement).rowcount for statement in _DROP_ROWS]) > 0

    def decisions(self, after: int | None, before: int | None, limit: int) -> list[tuple[int, str]]:
        """Read a page of the log, oldest first, leaving out what only waits to be trimmed."""
        rows: sqlite3.Cursor = self.connection.execute(
            "SELECT id, decision FROM decisions"
            " WHERE id > max(?, (SELECT min(first_decision) - 1 FROM segments)) AND id < ?"
            f" ORDER BY id {'DESC' if after is None else 'ASC'} LIMIT ?",
            (after or 0, 2**62 if before is None else before, limit),
        )
        return sorted(rows)
