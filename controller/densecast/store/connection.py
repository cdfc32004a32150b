"""A controller's connection to its database: waiting for the lock, and then keeping it."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, TypeVar

from densecast.inputs.locations import Location
from densecast.store import backends, schema
from densecast.store.database import Database, Disconnected, Rows, SharedDatabase
from densecast.store.worker import PATIENCE_SECONDS, Job, Worker

Result = TypeVar("Result")

LEASE_SECONDS = 3.0
"""A leader that is silent for this long loses the lock, unless its state is large."""

LONG_LEASE_SECONDS = 60.0
"""The same while it loads a state or a configuration, which at a large size takes seconds."""

HEARTBEAT_SECONDS = 0.2
ANSWER_SECONDS = 10.0
"""A server that takes longer than this over a call counts as gone."""


class News(NamedTuple):
    """What one look at the database has shown.

    `rows` are the records that have changed since the last look, and `events` those recorded since.
    If `complete`, `rows` has every record instead. `leader` names the holder of the lock, unless it
    is `locked` by this controller.
    """

    locked: bool
    leader: str | None
    complete: bool
    rows: Rows
    events: list[str]


class Connection:
    """Makes every call to the database on a thread of its own, made by `threads`.

    A caller that has to wait calls `pause` again and again, so that its event loop stays alive.
    If the database `is_shared`, other controllers see this one by `name`, and it loses the lock
    after a silence of `usual_lease` seconds.
    """

    def __init__(
        self, location: Location, name: str, pause: Callable[[], object], threads: ModuleType
    ) -> None:
        self.location = location
        self.is_shared = not isinstance(location, Path)
        self.usual_lease = LEASE_SECONDS
        self._connect = partial(backends.connect, location, name)
        self._pause = pause
        self._worker = Worker(threads)
        self._database: Database | None = None
        self._last_event = 0
        self._lease = LONG_LEASE_SECONDS
        self._renewed = 0.0
        self._closed = False
        self._heartbeat: Job[None] | None = None

    def begin(self, call: Callable[[Database], Result]) -> Job[Result]:
        """Queue a call, which is given the database."""

        def run() -> Result:
            if self._database is None:
                raise Disconnected("lost the connection")
            try:
                return call(self._database)
            except Disconnected:
                self._hang_up()
                raise

        return self._worker.begin(run)

    def wait(self, job: Job[Result]) -> Result:
        """Return or raise what a call did. If a server does not answer, raise `Disconnected`."""
        pauses = count(1)

        def pause() -> None:
            if next(pauses) * PATIENCE_SECONDS > ANSWER_SECONDS:
                self.interrupt()
            self._pause()

        return job.result(pause)

    def call(self, call: Callable[[Database], Result]) -> Result:
        return self.wait(self.begin(call))

    def look(self) -> Job[News]:
        """Begin to connect if need be, try for the lock, and read what has changed."""
        self._lease, self._heartbeat = LONG_LEASE_SECONDS, None
        return self._worker.begin(self._look)

    def renew(self, lease: float | None = None) -> None:
        """Make sure that the lock is still held, and ask to keep it for `lease` seconds."""
        if self.is_shared:
            self.wait(self._begin_renewal(lease or self.usual_lease))

    @property
    def heartbeat_is_due(self) -> bool:
        return self.is_shared and time.monotonic() > self._renewed + HEARTBEAT_SECONDS

    def keep_lock(self) -> None:
        """Send a heartbeat if one is due. Raises `Disconnected` if the lock may have been lost.

        It waits for the server's answer only if the lease is about to run out.
        """
        if not self.heartbeat_is_due:
            return
        if self._heartbeat and self._heartbeat.done:
            heartbeat, self._heartbeat = self._heartbeat, None
            self.wait(heartbeat)
        if time.monotonic() > self._renewed + self._lease - 2 * HEARTBEAT_SECONDS:
            self.renew()
        elif not self._heartbeat:
            self._heartbeat = self._begin_renewal(self.usual_lease)

    def interrupt(self) -> None:
        """Break the connection to a server, even in the middle of a call."""
        if isinstance(database := self._database, SharedDatabase):
            database.interrupt()

    def hang_up(self) -> Job[None]:
        """Begin to give up the lock and the connection. The next `look` makes a new one."""
        return self._worker.begin(self._hang_up)

    def close(self) -> None:
        """Finish the calls that are queued, and end the thread. Closing again does nothing."""
        if not self._closed:
            self._closed = True
            self.wait(self.hang_up())
            self._worker.stop()

    def _begin_renewal(self, lease: float) -> Job[None]:
        self._lease, sent = lease, time.monotonic()

        def renew(database: Database) -> None:
            if isinstance(database, SharedDatabase):
                database.expect_word_within(lease)
            self._renewed = sent

        return self.begin(renew)

    def _look(self) -> News:
        database = self._database = self._database or self._connect()
        if isinstance(database, SharedDatabase):
            return self._look_at_server(database)
        if not database.lock():
            raise backends.in_use(database.location)
        return News(True, None, True, schema.present_rows(database), [])

    def _look_at_server(self, database: SharedDatabase) -> News:
        database.expect_word_within(LONG_LEASE_SECONDS)
        locked = database.lock()  # First, so that nobody can write after the records are read.
        leader = None if locked else database.lock_holder()
        with database.snapshot():
            if (rows := database.changed_rows()) is None:
                if every := schema.present_rows(database):
                    self._last_event = database.value("SELECT coalesce(max(id), 0) FROM events")
                return News(locked, leader, True, every, [])
            query = f"SELECT id, event FROM events WHERE id > {self._last_event} ORDER BY id"
            events = database.query(query)
        self._last_event = events[-1][0] if events else self._last_event
        return News(locked, leader, False, rows, [text for _, text in events])

    def _hang_up(self) -> None:
        if database := self._database:
            self._database = None
            database.close()
