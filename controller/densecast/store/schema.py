"""The tables, which are the same in both back ends, and the queries that read records from them.

`state` holds the present records. The recording is cut into segments, each a stretch of `events`
and `decisions`. Replay needs the records as they stood at a segment's start. Those are never copied
whole: the first change to a record in a later segment moves its old value to `superseded`. So a new
segment costs the same in any network, and the recording grows only with what changes.
"""

from __future__ import annotations

from collections.abc import Iterable

from densecast.inputs.errors import InputError
from densecast.store.database import Database, Rows

FORMAT_VERSION = 4
"""Formats 2, 3 and 4 have the same tables. Each adds kinds of record or event."""

APPLICATION_ID = int.from_bytes(b"DNSC", "big")
COLUMNS = {
    "segments": "id, first_event, first_decision, replayable",
    "events": "id, event",
    "decisions": "id, decision",
    "superseded": "kind, value, written, replaced",
    "state": "key, kind, value, written",
}
"""Each table, and its columns."""

LAST_ID = 2**62
"""Above the id of any row."""

CURRENT_SEGMENT = "(SELECT coalesce(max(id), 0) FROM segments)"
IS_FROM_AN_EARLIER_SEGMENT = f"old.written < {CURRENT_SEGMENT}"
KEEP_OLD_VALUE = (
    f"INSERT INTO superseded ({COLUMNS['superseded']})"
    f" VALUES (old.kind, old.value, old.written, {CURRENT_SEGMENT})"
)
"""The condition and the action of each back end's trigger on a change to `state`."""

FORMAT_1_KIND = "CASE kind WHEN 'desk' THEN 'ledger' ELSE kind END"


def tables(integer: str, rowid: str = "") -> dict[str, str]:
    """Give the statement that creates each table.

    `integer` is the back end's 64-bit type. `rowid` declares a column of that name, which numbers
    the rows in the order of their arrival, where the back end has none of its own.
    """
    text, number = "TEXT NOT NULL", f"{integer} NOT NULL"
    columns = {
        # `written` and `replaced` are the segments in which a value came and went.
        "state": f"key TEXT NOT NULL UNIQUE, kind {text}, value {text}, written {number}{rowid}",
        "superseded": f"kind {text}, value {text}, written {number}, replaced {number}{rowid}",
        "events": f"id {integer} PRIMARY KEY, event {text}",
        "decisions": f"id {integer} PRIMARY KEY, decision {text}",
        # A segment that is not `replayable` holds decisions whose events were not recorded.
        "segments": f"id {integer} PRIMARY KEY, first_event {number}, first_decision {number},"
        f" replayable {number} DEFAULT 0",
    }
    return {name: f"CREATE TABLE {name} ({columns[name]})" for name in columns}


def checked_format(database: Database) -> int:
    """Return the database's format, once it is known to be readable and to have all its tables."""
    version = database.format()
    if version > FORMAT_VERSION:
        cause = f"has format {version}, from a newer densecast; this one reads {FORMAT_VERSION}"
        raise InputError.at(database.location, None, f"{cause}. It is untouched")
    for table in COLUMNS if version else ():
        name = "snapshots" if (version, table) == (1, "superseded") else table
        database.query(f"SELECT * FROM {name} LIMIT 0")
    return version


def present_rows(database: Database) -> Rows:
    """Read each present record, in any format."""
    if not checked_format(database):
        return {}
    rows = database.query(f"SELECT key, {FORMAT_1_KIND}, value FROM state ORDER BY rowid")
    return {key: (kind, value) for key, kind, value in rows}


def rows_of(database: Database, kinds: Iterable[str]) -> list[tuple[str, str]]:
    """Read the present records of some kinds, in any format."""
    return _of_kinds(database, f"SELECT {FORMAT_1_KIND} AS kind, value FROM state", kinds)


def starting_rows(database: Database, segment: int, kinds: Iterable[str]) -> list[tuple[str, str]]:
    """Read some kinds of record as they stood at a segment's start. None if it cannot replay."""
    if database.format() == 1:
        query = f"SELECT {FORMAT_1_KIND} AS kind, value FROM snapshots WHERE segment = {segment}"
    elif database.value(f"SELECT replayable FROM segments WHERE id = {segment}"):
        earlier = f"WHERE written < {segment}"
        query = (
            f"SELECT kind, value FROM state {earlier} UNION ALL"
            f" SELECT kind, value FROM superseded {earlier} AND replaced >= {segment}"
        )
    else:
        return []
    return _of_kinds(database, query, kinds)


def logged_decisions(
    database: Database, after: int | None, before: int | None, limit: int
) -> list[tuple[int, str]]:
    """Read a page of the log, oldest first, leaving out what only waits to be trimmed."""
    bounds = [f"id > {after or 0:d}", "id >= (SELECT min(first_decision) FROM segments)"]
    if before is not None:
        bounds.append(f"id < {before:d}")
    order = "DESC" if after is None else "ASC"
    query = f"SELECT id, decision FROM decisions WHERE {' AND '.join(bounds)} ORDER BY id {order}"
    return sorted(database.query(f"{query} LIMIT {limit:d}"))


def _of_kinds(database: Database, query: str, kinds: Iterable[str]) -> list[tuple[str, str]]:
    wanted = ", ".join([f"'{kind}'" for kind in kinds])
    return list(database.query(f"SELECT * FROM ({query}) AS found WHERE kind IN ({wanted})"))
