"""The state file: its schema, its version, and the checks made before anything is written."""

from __future__ import annotations

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from densecast.inputs.errors import InputError
from densecast.store.books import Rows

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"DNSC", "big")

_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE state (key TEXT PRIMARY KEY, kind TEXT NOT NULL, value TEXT NOT NULL);
CREATE TABLE events (id INTEGER PRIMARY KEY, event TEXT NOT NULL);
CREATE TABLE decisions (id INTEGER PRIMARY KEY, decision TEXT NOT NULL);
-- A segment is a stretch of events and decisions, with the books as they stood at its start.
-- One with no snapshot holds decisions whose events were not recorded.
CREATE TABLE segments (
    id INTEGER PRIMARY KEY, first_event INTEGER NOT NULL, first_decision INTEGER NOT NULL
);
CREATE TABLE snapshots (segment INTEGER NOT NULL, kind TEXT NOT NULL, value TEXT NOT NULL);
COMMIT;
"""


def lock(path: Path) -> int:
    """Claim the file for this process. It holds the probes' key, so only its owner may read it."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    except OSError as error:
        raise InputError.at(path, None, f"cannot be opened: {error.strerror}") from error
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(descriptor)
        cause = "is in use by another controller; stop that one, or set state to another file"
        raise InputError.at(path, None, cause) from error
    return descriptor


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """A checked, read-only view of one moment. Whatever fails to decode within counts as damage."""
    if not path.is_file():
        raise InputError.at(path, None, "is not a file")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            database.execute("BEGIN")
            _check(path, database)
            yield database
    except (sqlite3.Error, ValueError, LookupError) as error:
        detail = str(error).splitlines()[0]
        cause = f"is damaged ({detail}); it is untouched. Restore a copy, or move it away"
        raise InputError.at(path, None, cause) from error


def is_empty(database: sqlite3.Connection) -> bool:
    return database.execute("SELECT 1 FROM sqlite_master").fetchone() is None


def writing(path: Path) -> sqlite3.Connection:
    """Commits reach the operating system at once, which survives a crash of this process. They
    reach the disk at checkpoints, which the caller runs where waiting does no harm."""
    database = sqlite3.connect(path, timeout=0.05)
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0;"
        "PRAGMA journal_size_limit = 16000000;"
    )
    if is_empty(database):
        database.executescript(_SCHEMA)
    return database


def grouped(pairs: sqlite3.Cursor) -> Rows:
    rows: Rows = {}
    for kind, value in pairs:
        rows.setdefault(kind, []).append(value)
    return rows


def _check(path: Path, database: sqlite3.Connection) -> None:
    if is_empty(database):
        return
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError.at(path, None, "is another program's database; it is untouched")
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > FORMAT_VERSION:
        cause = f"has format {version}, from a newer densecast; this one reads {FORMAT_VERSION}"
        raise InputError.at(path, None, f"{cause}. It is untouched")
    for table in ("state", "events", "decisions", "segments", "snapshots"):
        database.execute(f"SELECT * FROM {table} LIMIT 0")
    (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict.splitlines()[-1])
