"""The state file's tables, and the migration from earlier formats.

`state` holds the present records. The recording is cut into segments, each a stretch of `events`
and `decisions`. Replay needs the records as they stood at a segment's start. Those are never copied
whole: the first change to a record in a later segment moves its old value to `superseded`. So a new
segment costs the same in any network, and the recording grows only with what changes.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Callable

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"DNSC", "big")
TABLES = {
    1: ("state", "events", "decisions", "segments", "snapshots"),
    2: ("state", "events", "decisions", "segments", "superseded"),
}
CURRENT_SEGMENT = "(SELECT coalesce(max(id), 0) FROM segments)"

_KEEP_OLD_VALUE = f"""
    WHEN old.written < {CURRENT_SEGMENT} BEGIN
        INSERT INTO superseded VALUES (old.kind, old.value, old.written, {CURRENT_SEGMENT});
    END"""
_RECORDS = (
    # `written` and `replaced` are the segments in which a value came and went.
    """CREATE TABLE state (
        key TEXT PRIMARY KEY, kind TEXT NOT NULL, value TEXT NOT NULL, written INTEGER NOT NULL
    )""",
    """CREATE TABLE superseded (
        kind TEXT NOT NULL, value TEXT NOT NULL, written INTEGER NOT NULL, replaced INTEGER NOT NULL
    )""",
    f"CREATE TRIGGER updated AFTER UPDATE ON state {_KEEP_OLD_VALUE}",
    f"CREATE TRIGGER deleted AFTER DELETE ON state {_KEEP_OLD_VALUE}",
)
_RECORDING = (
    "CREATE TABLE events (id INTEGER PRIMARY KEY, event TEXT NOT NULL)",
    "CREATE TABLE decisions (id INTEGER PRIMARY KEY, decision TEXT NOT NULL)",
    # A segment that is not `replayable` holds decisions whose events were not recorded.
    """CREATE TABLE segments (
        id INTEGER PRIMARY KEY, first_event INTEGER NOT NULL, first_decision INTEGER NOT NULL,
        replayable INTEGER NOT NULL DEFAULT 0
    )""",
)
_FORMAT_1_KIND = "CASE kind WHEN 'desk' THEN 'ledger' ELSE kind END"

KeyOfRow = Callable[[str, str], str]
"""Gives the stored key of a record, from its kind and its JSON."""


def format_of(database: sqlite3.Connection) -> int:
    """Return the file's format, or 0 if the file is new."""
    if database.execute("SELECT 1 FROM sqlite_master").fetchone() is None:
        return 0
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version < 1:
        raise sqlite3.DatabaseError("it names no format")
    return version


def present_rows(database: sqlite3.Connection) -> list[tuple[str, str]]:
    """Read the kind and JSON of each present record, in any format."""
    version = format_of(database)
    query = f"SELECT {_FORMAT_1_KIND if version == 1 else 'kind'}, value FROM state"
    return database.execute(query).fetchall() if version else []


def starting_rows(
    database: sqlite3.Connection, segment: int, kinds: list[str]
) -> list[tuple[str, str]]:
    """Read some kinds of record as they stood at the start of a replayable segment."""
    if format_of(database) == 1:
        query = f"SELECT {_FORMAT_1_KIND} AS kind, value FROM snapshots WHERE segment = ?1"
    elif database.execute("SELECT replayable FROM segments WHERE id = ?", (segment,)).fetchone()[0]:
        query = (
            "SELECT kind, value FROM state WHERE written < ?1 UNION ALL"
            " SELECT kind, value FROM superseded WHERE written < ?1 AND replaced >= ?1"
        )
    else:
        return []
    wanted = ", ".join([f"?{place}" for place, _ in enumerate(kinds, 2)])
    query = f"SELECT * FROM ({query}) WHERE kind IN ({wanted})"
    return database.execute(query, (segment, *kinds)).fetchall()


def make_current(database: sqlite3.Connection, key_of_row: KeyOfRow) -> None:
    """Create the tables, or migrate those of an earlier format, in one transaction."""
    version = format_of(database)
    if version == FORMAT_VERSION:
        return
    with database:
        database.execute("BEGIN IMMEDIATE")
        if version == 1:
            _migrate_format_1(database, key_of_row)
        else:
            for statement in (*_RECORDING, *_RECORDS):
                database.execute(statement)
        database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _migrate_format_1(database: sqlite3.Connection, key_of_row: KeyOfRow) -> None:
    """Give each record its present key, and turn whole snapshots into superseded values.

    Values, events and decisions stay as they are, since their newer fields have defaults.
    """
    rows = [(key_of_row(kind, text), kind, text) for kind, text in present_rows(database)]
    for statement in (
        "DROP TABLE state",
        "ALTER TABLE segments ADD COLUMN replayable INTEGER NOT NULL DEFAULT 0",
        "UPDATE segments SET replayable = id IN (SELECT DISTINCT segment FROM snapshots)",
        *_RECORDS,
        f"INSERT INTO superseded SELECT {_FORMAT_1_KIND}, value, segment - 1, segment"
        " FROM snapshots ORDER BY rowid",
        "DROP TABLE snapshots",
    ):
        database.execute(statement)
    database.executemany(f"INSERT INTO state VALUES (?, ?, ?, {CURRENT_SEGMENT})", rows)
