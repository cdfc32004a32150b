"""Saving plain records, with the events and decisions that changed them.

Whatever keeps the state from being written (a full disk, a lost server, a commit that hangs) is met
in one way: changes gather in memory, and are saved once an attempt in the background succeeds.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

from densecast.inputs.errors import InputError
from densecast.ledger.events import Decision, Event
from densecast.store import schema
from densecast.store.codec import Change, decode, encode, encode_event, encode_rows
from densecast.store.connection import ITEMS_FOR_A_SECOND, Connection
from densecast.store.database import Database, DatabaseError, Disconnected, KeyOfRow, Overdue, Rows
from densecast.store.worker import Job
from densecast.store.writer import Writer

log = logging.getLogger("densecast")

HELD_DECISIONS = 50_000
"""Decisions held in memory while the database cannot be written."""

RETRY_STEPS = 5
"""The steps between two attempts to use a database that has failed."""


class Store:
    """Writes to the database while this controller leads.

    `history` is the number of events, and of decisions, that it keeps. `failure` says why the
    database cannot be used, while it cannot. Whatever writes, or keeps the lock, may raise
    `Superseded`, after which this controller must not lead on what it has in memory.
    """

    def __init__(self, connection: Connection, history: int) -> None:
        self.path = connection.location
        self.history = history
        self.failure: str | None = None
        self.connection = connection
        self._unsaved: Rows = {}
        self._decisions: list[str] = []
        self._decisions_lost = self._decisions_written = 0
        self._written = self._trimming = False
        self._attempt: Job[Writer] | None = None
        self._steps_to_attempt = 0

    def begin_writing(self, key_of_row: KeyOfRow) -> None:
        """Create or migrate the tables, and forget what an earlier term left unsaved."""

        def prepare(database: Database) -> Writer:
            database.prepare(key_of_row)
            return Writer(database)

        try:
            self._writer = self.connection.call(prepare)
        except (Disconnected, Overdue):
            raise
        except DatabaseError as error:
            raise InputError.at(self.path, None, f"cannot be written: {error}") from error
        self._forget_saved()
        self._trimming, self._attempt = False, None

    def save(
        self, changes: Iterable[Change], events: Iterable[Event], decisions: Iterable[Decision]
    ) -> None:
        """Commit a batch in one transaction, and return once it would survive a crash.

        After a failure, records and decisions gather in memory until `retry` succeeds.
        """
        self._unsaved.update(encode_rows(changes))
        self._decisions += map(encode, decisions)
        if self.failure:
            self._decisions_lost += max(0, len(self._decisions) - HELD_DECISIONS)
            del self._decisions[:-HELD_DECISIONS]
        else:
            self._commit([encode_event(event) for event in events])

    @property
    def holds_lock(self) -> bool:
        return self.connection.holds_lock

    def keep_lock(self) -> None:
        """Send a heartbeat if one is due. During a failure, the attempts to write serve as one."""
        if not self.failure and self.connection.heartbeat_is_due:
            with self._going_on_from_memory():
                self.connection.keep_lock()

    def confirm_lock(self, lease: float | None = None) -> bool:
        """Say whether the lock is surely held, and ask to keep it for `lease` seconds."""
        if not self.failure:
            with self._going_on_from_memory():
                self.connection.renew(lease)
        return self.holds_lock

    def next_term(self, least: int) -> int | None:
        """Draw a term from `least` up, or return None if the database cannot give one now."""
        with self._going_on_from_memory():
            return self.connection.call(lambda database: database.next_term(least))
        return None

    def retry(self) -> None:
        """During a failure, try now and then to end it. Call at each step."""
        if self._attempt and self._attempt.done:
            self._finish_attempt(self._attempt)
        elif self.failure and not self._attempt:
            self._steps_to_attempt -= 1
            if self._steps_to_attempt <= 0:
                self._attempt = self.connection.regain(Writer)

    def maintain(self) -> None:
        """Start trimming and tidying without waiting for them.

        A failure of those is left to show in the next commit.
        """
        if (self._written or self.failure) and not self._attempt:
            self._written = False
            if not self._trimming:
                self._trimming = True
                self.connection.begin(self._trim)
            self.connection.begin(lambda database: database.tidy())

    def decisions(
        self, after: int | None, before: int | None, limit: int
    ) -> list[tuple[int, Decision]]:
        """Read decisions with their ids, oldest first: the first past `after`, or the latest.

        This needs no lock. It raises `DatabaseError` while the database is away.
        """
        page = partial(schema.logged_decisions, after=after, before=before, limit=limit)
        return [(id, decode(Decision, text)) for id, text in self.connection.call(page)]

    def _commit(self, events: list[str]) -> None:
        if not (self._unsaved or self._decisions or events or self.failure):
            return
        # Copies, since a commit that is overdue goes on while more gathers.
        batch = dict(self._unsaved), events, list(self._decisions), self.history
        writer, size = self._writer, len(self._unsaved) + len(events) + len(self._decisions)
        with self._going_on_from_memory():
            self.connection.call(lambda _: writer.commit(*batch), size / ITEMS_FOR_A_SECOND)
            self._note_saved()

    @contextmanager
    def _going_on_from_memory(self) -> Iterator[None]:
        """Note a failure of the block. A lost connection is made anew at once, if it can be.

        So a leader that has woken from a hang learns of its successor before it acts.
        """
        try:
            yield
        except DatabaseError as error:
            is_new, self.failure = not self.failure, str(error)
            self._steps_to_attempt = RETRY_STEPS
            if is_new:
                log.error("%s: cannot be written (%s); going on from memory", self.path, error)
            if is_new and isinstance(error, Disconnected):
                self._finish_attempt(self.connection.regain(Writer))

    def _finish_attempt(self, attempt: Job[Writer]) -> None:
        """Wait for an attempt to use the database and, if it succeeds, save what has gathered."""
        self._attempt, self._steps_to_attempt = None, RETRY_STEPS
        try:
            self._writer = self.connection.wait(attempt)
        except Overdue:
            self._attempt = attempt
        except (DatabaseError, InputError) as error:
            self.failure = str(error).removeprefix(f"{self.path}: ")
        else:
            # A commit that was never answered may have been carried out.
            landed = self._writer.decisions_written - self._decisions_written
            del self._decisions[: max(0, landed - self._decisions_lost)]
            self._decisions_lost = max(0, self._decisions_lost - landed)
            self._decisions_written += landed
            self._commit([])

    def _note_saved(self) -> None:
        if self.failure:
            lost = f", and the log lacks {self._decisions_lost} decisions"
            log.warning(
                "%s: written again; the state is whole, but replay has a gap%s",
                self.path,
                lost if self._decisions_lost else "",
            )
        self._written = True
        self._forget_saved()

    def _forget_saved(self) -> None:
        self.failure, self._unsaved, self._decisions, self._decisions_lost = None, {}, [], 0
        self._decisions_written = self._writer.decisions_written

    def _trim(self, _: Database) -> None:
        """Trim one slice, and queue the next behind any save that is waiting."""
        more = False
        try:
            if more := self._writer.trim(self.history):
                self.connection.begin(self._trim)
        finally:
            self._trimming = more
