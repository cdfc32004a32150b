"""Saving each batch of changes in one transaction, before any switch hears of them."""

from __future__ import annotations

import logging
import os
import secrets
import sqlite3
from collections import deque
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from densecast.config import Config
from densecast.engine.context import Output
from densecast.engine.engine import Engine
from densecast.inputs.errors import InputError
from densecast.ledger.channel import Rules
from densecast.ledger.desk import Desk
from densecast.ledger.events import Decision
from densecast.store import books, database, surroundings
from densecast.store.codec import decode, encode, encode_event

log = logging.getLogger("densecast")

SEGMENTS_KEPT = 4
HELD_DECISIONS = 50_000
"""Decisions held in memory while the disk is full."""

_TRIMMED_AT_ONCE = 5_000
_LONGEST_LOG = 32 * 2**20
_NEW_SEGMENT = (
    "INSERT INTO segments SELECT NULL, (SELECT coalesce(max(id), 0) + 1 FROM events),"
    " (SELECT coalesce(max(id), 0) + 1 FROM decisions)"
)
_SNAPSHOT = f"INSERT INTO snapshots SELECT ?, kind, value FROM state WHERE kind IN {books.KINDS}"


class Secrets(NamedTuple):
    probe_key: str
    seed: int


class Store:
    """Opening it gives `engine`, as it was last saved. A bad file raises InputError, unchanged."""

    def __init__(self, config: Config, now: float) -> None:
        self.path = config.state
        self.failure: str | None = None
        self._stale: set[tuple[str, Any]] = {("secrets", ()), ("desk", ())}
        self._decisions: deque[Decision] = deque(maxlen=HELD_DECISIONS)
        self._in_segment: int | None = None
        self._lock = database.lock(self.path)
        try:
            self.engine = self._load(config, now)
            self._database = database.writing(self.path)
        except (InputError, sqlite3.Error) as error:
            os.close(self._lock)
            if isinstance(error, InputError):
                raise
            raise InputError.at(self.path, None, f"cannot be written: {error}") from error
        self.engine.configure(config)

    def save(self, output: Output) -> None:
        """After a failed write, changes gather in memory until `maintain` gets them written."""
        self._stale |= output.records
        if output.events or output.changes.channels:
            self._stale.update(books.stale_keys(output.changes))
            self._decisions.extend(output.changes.decisions)
        if self._stale and not self.failure:
            self._commit(output)

    def maintain(self) -> None:
        """Call about once a second, right after `save`."""
        if self.failure:
            self._commit(Output())
        with suppress(sqlite3.Error, OSError):
            self._trim()
            # Under constant writes a checkpoint from outside never catches up, so finish it here.
            if Path(f"{self.path}-wal").stat().st_size > _LONGEST_LOG:
                self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def checkpoint(self) -> None:
        """Wait for the disk. It has its own connection, so another thread can run it."""
        with suppress(sqlite3.Error), closing(sqlite3.connect(self.path)) as connection:
            connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def decisions(
        self, after: int | None, before: int | None, limit: int
    ) -> list[tuple[int, Decision]]:
        """Oldest first: the first ones past `after` if it is given, or else the latest."""
        rows = self._database.execute(
            "SELECT id, decision FROM decisions WHERE id > ? AND id < ?"
            f" ORDER BY id {'DESC' if after is None else 'ASC'} LIMIT ?",
            (after or 0, 2**62 if before is None else before, limit),
        )
        return [(id, decode(Decision, text)) for id, text in sorted(rows)]

    def close(self) -> None:
        self._database.close()
        os.close(self._lock)

    def _load(self, config: Config, now: float) -> Engine:
        with database.reading(self.path) as stored:
            empty = database.is_empty(stored)
            rows = (
                {} if empty else database.grouped(stored.execute("SELECT kind, value FROM state"))
            )
            self._secrets = Secrets(secrets.token_hex(32), secrets.randbelow(2**31))
            if rows:
                self._secrets = decode(Secrets, rows["secrets"][0])
            rules = Rules.of(config, default_seed=self._secrets.seed)
            desk = books.restore(rows, rules) if rows else Desk(rules)
            engine = Engine(config, desk, bytes.fromhex(self._secrets.probe_key), now)
            surroundings.restore(engine, rows)
            return engine

    def _commit(self, output: Output) -> None:
        rows = [(kind + encode(key), kind, self._row(kind, key)) for kind, key in self._stale]
        try:
            with self._database as transaction:
                if kept := [(key, kind, encode(row)) for key, kind, row in rows if row is not None]:
                    transaction.executemany(
                        "INSERT INTO state VALUES (?, ?, ?)"
                        " ON CONFLICT (key) DO UPDATE SET value = excluded.value",
                        kept,
                    )
                if gone := [(key,) for key, _, row in rows if row is None]:
                    transaction.executemany("DELETE FROM state WHERE key = ?", gone)
                self._append(transaction, output)
        except sqlite3.Error as error:
            if not self.failure:
                log.error("%s: cannot be written (%s); forwarding goes on", self.path, error)
            self.failure, self._in_segment = str(error), None
            return
        if self.failure:
            log.warning("%s: written again; the state is whole, but replay has a gap", self.path)
        self.failure = None
        self._stale.clear()
        self._decisions.clear()

    def _append(self, transaction: sqlite3.Connection, output: Output) -> None:
        # At a start, or after a gap, the snapshot below already holds these events' effects.
        if self._in_segment is not None:
            events = [(encode_event(event),) for event in output.events]
            transaction.executemany("INSERT INTO events (event) VALUES (?)", events)
            self._in_segment += len(events)
        elif self._decisions:
            transaction.execute(_NEW_SEGMENT)
        decisions = [(encode(decision),) for decision in self._decisions]
        transaction.executemany("INSERT INTO decisions (decision) VALUES (?)", decisions)
        longest = self.engine.context.config.limits.history // SEGMENTS_KEPT
        if self._in_segment is None or self._in_segment >= longest:
            transaction.execute(_SNAPSHOT, (transaction.execute(_NEW_SEGMENT).lastrowid,))
            self._in_segment = 0

    def _row(self, kind: str, key: Any) -> object:
        if kind == "secrets":
            return self._secrets
        if kind in books.KINDS:
            return books.row(self.engine.context.desk, kind, key)
        return surroundings.row(self.engine, kind, key)

    def _trim(self) -> None:
        """Drop whole segments past the limit, and their rows a few at a time.

        The last row of each table stays, since SQLite numbers on from it.
        """
        with self._database as transaction:
            transaction.execute(
                "DELETE FROM segments WHERE id < (SELECT max(id) FROM segments)"
                " AND (first_event <= (SELECT max(id) FROM events) - ?"
                " OR id <= (SELECT max(id) FROM segments) - ?)",
                (self.engine.context.config.limits.history, 8 * SEGMENTS_KEPT),
            )
            for table, column, first in (
                ("events", "id", "first_event"),
                ("decisions", "id", "first_decision"),
                ("snapshots", "segment", "id"),
            ):
                transaction.execute(
                    f"DELETE FROM {table} WHERE rowid < (SELECT min(rowid) FROM {table}) + ?"
                    f" AND {column} < (SELECT min({first}) FROM segments)"
                    f" AND rowid < (SELECT max(rowid) FROM {table})",
                    (_TRIMMED_AT_ONCE,),
                )
