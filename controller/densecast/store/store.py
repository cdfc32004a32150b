"""Saving and loading plain records, with the events and decisions that changed them."""

from __future__ import annotations

import logging
import os
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import ModuleType

from densecast.inputs.errors import InputError
from densecast.ledger.events import Decision, Event
from densecast.store import database, schema
from densecast.store.codec import Kinds, Records, decode, decode_records, encode, encode_event
from densecast.store.worker import Worker
from densecast.store.writer import Writer

log = logging.getLogger("densecast")

HELD_DECISIONS = 50_000
"""Decisions held in memory while the file cannot be written."""

Change = tuple[str, object, object]
"""A record's kind, its key, and its value, or None if it is gone."""


class Store:
    """One state file. `history` is the number of events, and of decisions, that it keeps.

    Every write runs on a thread of the store's own, made by `threads`. A caller that has to wait
    long for it calls `pause` again and again, so that its event loop stays alive.
    """

    def __init__(
        self,
        path: Path,
        history: int,
        pause: Callable[[], object] = lambda: None,
        threads: ModuleType = threading,
    ) -> None:
        self.path = path
        self.history = history
        self.failure: str | None = None
        self._new_worker = partial(Worker, pause, threads)
        self._unsaved: dict[str, tuple[str, str] | None] = {}
        self._decisions: list[str] = []
        self._decisions_lost = 0
        self._written = self._trimming = self._open = False

    @contextmanager
    def opening(self, kinds: Kinds, key_of: Callable[[str, object], object]) -> Iterator[Records]:
        """Lock the file and give its records. Once the block has accepted them, open it to write.

        A file that is in use, or whose records the block cannot use, raises InputError and is left
        unchanged. `key_of` gives a record's key, with which an earlier format is migrated.
        """

        def key_of_row(kind: str, text: str) -> str:
            return kind + encode(key_of(kind, decode(kinds[kind], text)))

        self._lock = database.lock(self.path)
        self._worker = self._new_worker()
        try:
            with database.reading(self.path) as stored:
                wait_for_check = self._worker.begin(database.check_pages, self.path)
                rows = schema.present_rows(stored)
                if unknown := {kind for kind, _ in rows} - kinds.keys():
                    raise ValueError(f"unknown kind of record {min(map(str, unknown))[:40]!r}")
                yield decode_records(kinds, rows)
            wait_for_check()
            try:
                self._writer = self._worker.call(Writer, self.path, key_of_row)
            except sqlite3.Error as error:
                raise InputError.at(self.path, None, f"cannot be written: {error}") from error
        except BaseException:
            self._worker.stop()
            os.close(self._lock)
            raise
        self._open = True

    def save(
        self, changes: Iterable[Change], events: Iterable[Event], decisions: Iterable[Decision]
    ) -> None:
        """Commit a batch in one transaction, and return once it would survive a crash.

        After a failed write, records and decisions gather in memory until `maintain` succeeds.
        """
        for kind, key, value in changes:
            self._unsaved[kind + encode(key)] = None if value is None else (kind, encode(value))
        self._decisions += map(encode, decisions)
        if self.failure:
            self._decisions_lost += max(0, len(self._decisions) - HELD_DECISIONS)
            del self._decisions[:-HELD_DECISIONS]
        else:
            self._commit([encode_event(event) for event in events])

    def maintain(self) -> None:
        """Retry a failed write, and start trimming and a checkpoint without waiting for them."""
        if self.failure:
            self._commit([])
        if self._written or self.failure:
            self._written = False
            if not self._trimming:
                self._trimming = True
                self._worker.post(self._trim)
            self._worker.post(self._checkpoint)

    def decisions(
        self, after: int | None, before: int | None, limit: int
    ) -> list[tuple[int, Decision]]:
        """Read decisions with their ids, oldest first: the first past `after`, or the latest."""
        rows = self._worker.call(self._writer.decisions, after, before, limit)
        return [(id, decode(Decision, text)) for id, text in rows]

    def close(self) -> None:
        """Close the file and give up the lock. Closing again does nothing."""
        if self._open:
            self._open = False
            self._worker.post(self._writer.connection.close)
            self._worker.stop()
            os.close(self._lock)

    def _commit(self, events: list[str]) -> None:
        if not (self._unsaved or self._decisions or events):
            return
        try:
            self._worker.call(
                self._writer.commit, self._unsaved, events, self._decisions, self.history
            )
        except sqlite3.Error as error:
            if not self.failure:
                log.error("%s: cannot be written (%s); forwarding goes on", self.path, error)
            self.failure = str(error)
            return
        if self.failure:
            lost = f", and the log lacks {self._decisions_lost} decisions"
            log.warning(
                "%s: written again; the state is whole, but replay has a gap%s",
                self.path,
                lost if self._decisions_lost else "",
            )
        self.failure, self._written = None, True
        self._unsaved, self._decisions, self._decisions_lost = {}, [], 0

    def _checkpoint(self) -> None:
        with suppress(sqlite3.Error):  # A disk that is failing shows in the next commit.
            database.checkpoint(self._writer.connection)

    def _trim(self) -> None:
        """Trim one slice, and queue the next behind any save that is waiting."""
        with suppress(sqlite3.Error):
            if self._writer.trim(self.history):
                self._worker.post(self._trim)
                return
        self._trimming = False
