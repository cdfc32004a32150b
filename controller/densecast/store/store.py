"""Saving plain records, with the events and decisions that changed them."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from functools import partial

from densecast.inputs.errors import InputError
from densecast.ledger.events import Decision, Event
from densecast.store import schema
from densecast.store.codec import Change, decode, encode, encode_event, encode_rows
from densecast.store.connection import Connection
from densecast.store.database import Database, DatabaseError, Disconnected, KeyOfRow, Rows
from densecast.store.writer import Writer

log = logging.getLogger("densecast")

HELD_DECISIONS = 50_000
"""Decisions held in memory while the database cannot be written."""


class Store:
    """Writes to the database while this controller holds its lock.

    `history` is the number of events, and of decisions, that it keeps. `failure` says why the
    database cannot be used, while it cannot.
    """

    def __init__(self, connection: Connection, history: int) -> None:
        self.path = connection.location
        self.history = history
        self.failure: str | None = None
        self.connection = connection
        self._unsaved: Rows = {}
        self._decisions: list[str] = []
        self._decisions_lost = 0
        self._written = self._trimming = False

    def begin_writing(self, key_of_row: KeyOfRow) -> None:
        """Create or migrate the tables, and forget what an earlier term left unsaved."""

        def prepare(database: Database) -> Writer:
            database.prepare(key_of_row)
            return Writer(database)

        try:
            self._writer = self.connection.call(prepare)
        except Disconnected:
            raise
        except DatabaseError as error:
            raise InputError.at(self.path, None, f"cannot be written: {error}") from error
        self._forget_saved()
        self._trimming = False

    def save(
        self, changes: Iterable[Change], events: Iterable[Event], decisions: Iterable[Decision]
    ) -> None:
        """Commit a batch in one transaction, and return once it would survive a crash.

        After a failed write, records and decisions gather in memory until `maintain` succeeds.
        If the lock has been lost, this raises `Disconnected`.
        """
        self._unsaved.update(encode_rows(changes))
        self._decisions += map(encode, decisions)
        if self.failure:
            self._decisions_lost += max(0, len(self._decisions) - HELD_DECISIONS)
            del self._decisions[:-HELD_DECISIONS]
        else:
            self._commit([encode_event(event) for event in events])

    def maintain(self) -> None:
        """Retry a failed write, and start trimming and tidying without waiting for them.

        A failure of those is left to show in the next commit.
        """
        if self.failure:
            self._commit([])
        if self._written or self.failure:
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
        if not (self._unsaved or self._decisions or events):
            return
        try:
            self.connection.call(
                lambda _: self._writer.commit(self._unsaved, events, self._decisions, self.history)
            )
        except Disconnected:
            raise
        except DatabaseError as error:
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
        self._written = True
        self._forget_saved()

    def _forget_saved(self) -> None:
        self.failure, self._unsaved, self._decisions, self._decisions_lost = None, {}, [], 0

    def _trim(self, _: Database) -> None:
        """Trim one slice, and queue the next behind any save that is waiting."""
        more = False
        try:
            if more := self._writer.trim(self.history):
                self.connection.begin(self._trim)
        finally:
            self._trimming = more
