"""Opening the state file: locking it, checking it, and connecting to read or to write."""

from __future__ import annotations

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from densecast.inputs.errors import InputError
from densecast.store.schema import APPLICATION_ID, FORMAT_VERSION, TABLES, format_of


def lock(path: Path) -> int:
    """Claim the file for this process, and return the descriptor that holds the claim.

    A new file is readable by its owner alone, since it holds the key that signs probes.
    """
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
    """Check the file's format and give a read-only view of one moment.

    Whatever fails to decode or to fit together within the block is reported as damage.
    """
    if not path.is_file():
        raise InputError.at(path, None, "is not a file")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            database.execute("BEGIN")
            _check(path, database)
            yield database
    except (sqlite3.Error, ValueError, LookupError) as error:
        detail = str(error).partition("\n")[0]
        cause = f"is damaged ({detail}); it is untouched. Restore a copy, or move it away"
        raise InputError.at(path, None, cause) from error


def check_pages(path: Path) -> None:
    """Read every page of the file, and raise InputError if one is damaged."""
    with reading(path) as database:
        (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])


def writing(path: Path) -> sqlite3.Connection:
    """Open the one connection that writes and checkpoints.

    A commit reaches the operating system at once, which survives a crash of this process. It
    reaches the disk at the next `checkpoint`.
    """
    database = sqlite3.connect(path, timeout=0.05)
    try:
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0;"
            "PRAGMA journal_size_limit = 16000000;"
        )
    except sqlite3.Error:
        database.close()
        raise
    return database


def checkpoint(database: sqlite3.Connection) -> None:
    """Copy the write-ahead log into the file, and wait for the disk."""
    database.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
    # The next write restarts the log, which waits for the disk once more. Spare a join that wait.
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _check(path: Path, database: sqlite3.Connection) -> None:
    if database.execute("SELECT 1 FROM sqlite_master").fetchone() is None:
        return
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError.at(path, None, "is another program's database; it is untouched")
    version = format_of(database)
    if version > FORMAT_VERSION:
        cause = f"has format {version}, from a newer densecast; this one reads {FORMAT_VERSION}"
        raise InputError.at(path, None, f"{cause}. It is untouched")
    for table in TABLES[version]:
        database.execute(f"SELECT * FROM {table} LIMIT 0")
