"""The back end that keeps the state in one SQLite file, for one controller."""

from __future__ import annotations

import fcntl
import os
import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from densecast.inputs.errors import InputError
from densecast.store import schema
from densecast.store.database import Database, DatabaseError, KeyOfRow, Statement
from densecast.store.schema import APPLICATION_ID, CURRENT_SEGMENT, FORMAT_1_KIND, FORMAT_VERSION

MAGIC = b"SQLite format 3\0"

_TABLES = schema.tables("INTEGER")
_TRIGGERS = [
    f"CREATE TRIGGER {change.lower()}d AFTER {change} ON state"
    f" WHEN {schema.IS_FROM_AN_EARLIER_SEGMENT} BEGIN {schema.KEEP_OLD_VALUE}; END"
    for change in ("UPDATE", "DELETE")
]


class Sqlite(Database):
    """A state file. It is only read until `prepare`, so a file that is refused stays as it was."""

    location: Path

    def __init__(self, path: Path) -> None:
        self.location = path
        self._held = ExitStack()
        self._open: sqlite3.Connection | None = None
        self._term = 0

    @property
    def connection(self) -> sqlite3.Connection:
        """SQLite's own connection, which is opened when it is first needed."""
        if self._open is None:
            self._open = self._connect_to_read()
        return self._open

    def format(self) -> int:
        if not self.value("SELECT count(*) FROM sqlite_master"):
            return 0
        if self.value("PRAGMA application_id") != APPLICATION_ID:
            cause = "is another program's database; it is untouched"
            raise InputError.at(self.location, None, cause)
        version: int = self.value("PRAGMA user_version")
        if version < 1:
            raise DatabaseError("it names no format")
        return version

    def query(self, sql: str) -> list[tuple[Any, ...]]:
        with _translated():
            return self.connection.execute(sql).fetchall()

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        self.query("BEGIN")
        try:
            yield
        finally:
            self.connection.rollback()

    def check(self) -> None:
        """Read every page of the file."""
        if (verdict := self.value("PRAGMA quick_check(1)")) != "ok":
            raise DatabaseError(verdict.splitlines()[-1])

    def lock(self) -> bool:
        """Lock a file beside the database, and create the database if it is missing.

        A lock on the database itself would clash with SQLite's own on macOS, the BSDs and NFS. A
        new file is readable by its owner alone, since it holds the key that signs probes.
        """
        path = self.location.resolve()
        try:
            if path.is_dir():
                raise InputError.at(self.location, None, "is a folder; name a file in it")
            lock = os.open(f"{path}.lock", os.O_RDWR | os.O_CREAT, 0o600)
            self._held.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            with open(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "rb") as file:
                # A controller that writes format 1 or 2 holds a lock on the database itself.
                if int.from_bytes(file.read(64)[60:], "big") in (1, 2):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError as error:
            raise self._cannot_open(error) from error
        return True

    def prepare(self, key_of_row: KeyOfRow) -> None:
        """Open the file to write.

        A commit reaches the operating system at once, which survives a crash of this process. It
        reaches the disk at the next `tidy`.
        """
        version = self.format()
        with _translated():
            self.connection.close()
            self._open = _connect(self.location, "mode=rw", timeout=0.05)
            self._open.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                "PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = 16000000;"
            )
        if version == FORMAT_VERSION:
            return
        statements = self._from_format_1(key_of_row) if version == 1 else []
        if not version:
            statements += map(Statement, [*_TABLES.values(), *_TRIGGERS])
        marks = f"application_id = {APPLICATION_ID}", f"user_version = {FORMAT_VERSION}"
        self.commit([*statements, *(Statement(f"PRAGMA {mark}") for mark in marks)])

    def commit(self, statements: Iterable[Statement]) -> int:
        changed = 0
        with _translated(), self.connection as transaction:
            transaction.execute("BEGIN IMMEDIATE")
            for sql, rows in statements:
                if rows:
                    row = f"(?{', ?' * (len(rows[0]) - 1)})"
                    changed += transaction.executemany(sql.replace("{rows}", row), rows).rowcount
                else:
                    changed += max(0, transaction.execute(sql).rowcount)
        return changed

    def tidy(self) -> None:
        """Copy the write-ahead log into the file, and wait for the disk.

        Commits wait meanwhile. With a second connection they would not, but in SQLite before 3.51.3
        a checkpoint that races a commit can damage the file.
        """
        self.query("PRAGMA wal_checkpoint(PASSIVE)")
        # The next write restarts the log, which waits for the disk again. Spare a join that wait.
        self.query(f"PRAGMA user_version = {FORMAT_VERSION}")

    def copy_to(self, path: Path) -> None:
        """Write the database as it is now into one file, with no log beside it. Writers go on."""
        with _translated(), closing(_connect(path, "mode=rwc")) as copy:
            self.connection.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")

    def next_term(self, least: int) -> int:
        """Count in memory: no earlier controller on this file can still be running."""
        self._term = max(self._term + 1, least)
        return self._term

    def close(self) -> None:
        if self._open:
            self._open.close()
        self._held.close()

    def _connect_to_read(self) -> sqlite3.Connection:
        path = self.location.resolve()
        if not path.is_file():
            raise InputError.at(self.location, None, "is not a file")
        try:
            with closing(_connect(path, "mode=ro")) as trial:
                trial.execute("SELECT 1 FROM sqlite_master")
        except sqlite3.OperationalError:
            # SQLite reads by way of an index file beside the database, and cannot create one here.
            path = self._copy(path)
        return _connect(path, "mode=ro")

    def _copy(self, path: Path) -> Path:
        """Copy the file and its write-ahead log to a temporary folder."""
        try:
            folder = self._held.enter_context(TemporaryDirectory())
            if (log := Path(f"{path}-wal")).exists():
                shutil.copy(log, folder)
            return Path(shutil.copy(path, folder))
        except OSError as error:
            raise self._cannot_open(error) from error

    def _cannot_open(self, error: OSError) -> InputError:
        return InputError.at(self.location, None, f"cannot be opened: {error.strerror}")

    def _from_format_1(self, key_of_row: KeyOfRow) -> list[Statement]:
        """Give each record its present key, and turn whole snapshots into superseded values.

        Values, events and decisions stay as they are, since their newer fields have defaults.
        """
        segment = self.value(f"SELECT {CURRENT_SEGMENT}")
        present = filter(None, schema.present_rows(self).values())
        rows = [(key_of_row(kind, text), kind, text, segment) for kind, text in present]
        reshaping = (
            "DROP TABLE state",
            "ALTER TABLE segments ADD COLUMN replayable INTEGER NOT NULL DEFAULT 0",
            "UPDATE segments SET replayable = id IN (SELECT DISTINCT segment FROM snapshots)",
            *(_TABLES["state"], _TABLES["superseded"], *_TRIGGERS),
            f"INSERT INTO superseded SELECT {FORMAT_1_KIND}, value, segment - 1, segment"
            " FROM snapshots ORDER BY rowid",
            "DROP TABLE snapshots",
        )
        refilling = [Statement("INSERT INTO state VALUES {rows}", rows)] if rows else []
        return [*map(Statement, reshaping), *refilling]


def _connect(path: Path, mode: str, timeout: float = 5.0) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?{mode}"
    return sqlite3.connect(
        uri, timeout=timeout, isolation_level=None, check_same_thread=False, uri=True
    )


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise DatabaseError(error) from error
