"""A controller's connection to its database: waiting for the lock, and then keeping it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from densecast.inputs.locations import Location
from densecast.store import backends, schema
from densecast.store.database import (
    Database,
    Disconnected,
    Overdue,
    Rows,
    SharedDatabase,
    Superseded,
)
from densecast.store.worker import Job, Worker

Result = TypeVar("Result")

LEASE_SECONDS = 3.0
"""A leader that is silent for this long loses the lock, unless its state is large."""

LONG_LEASE_SECONDS = 60.0
"""The longest lease. It is also that of a reload, which at a large size takes seconds."""

ITEMS_FOR_A_SECOND = 5000
"""The longest pauses of a healthy leader grow with its state, and must not cost it the lock. It is
allowed one second for this many requests, or records to load or to write."""

HEARTBEAT_SECONDS = 0.2
ANSWER_SECONDS = 3.0
"""How long a server's answer is waited for, unless the call is a large one."""

_NO_ANSWER = "the server does not answer"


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
        self._stamps: tuple[str, ...] = ()
        self._last_event = 0
        self._lease = LONG_LEASE_SECONDS
        self._renewed = 0.0
        self._closed = False
        self._heartbeat: Job[None] | None = None
        self._stuck: Job[Any] | None = None

    @property
    def holds_lock(self) -> bool:
        """Whether a leader's lock is still its own, as far as can be told without asking."""
        in_lease = time.monotonic() < self._renewed + self._lease
        return self._database is not None and (in_lease or not self.is_shared)

    @property
    def _is_stuck(self) -> bool:
        """Whether a call would be queued behind one that the server may never answer."""
        return bool(self._stuck and not self._stuck.done)

    def begin(self, call: Callable[[Database], Result]) -> Job[Result]:
        """Queue a call, which is given the database."""
        return self._worker.begin(partial(self._run, call))

    def wait(self, job: Job[Result], extra_seconds: float = 0.0) -> Result:
        """Return or raise what a call did. If a server does not answer in time, raise `Overdue`.

        The call goes on, since breaking it off would leave the server's session holding the lock.
        """
        deadline = time.monotonic() + ANSWER_SECONDS + extra_seconds

        def pause() -> None:
            if self.is_shared and time.monotonic() > deadline and not job.done:
                self._stuck = job
                raise Overdue(_NO_ANSWER)
            self._pause()

        return job.result(pause)

    def call(self, call: Callable[[Database], Result], extra_seconds: float = 0.0) -> Result:
        if self._is_stuck:
            raise Overdue(_NO_ANSWER)
        return self.wait(self.begin(call), extra_seconds)

    def look(self, may_lock: bool = True, evict: bool = False) -> Job[News]:
        """Begin to connect if need be, try for the lock, and read what has changed.

        With `evict`, a holder of the lock that the server itself would never end is ended.
        """
        self._heartbeat = None
        return self._worker.begin(partial(self._look, may_lock, evict))

    def regain(self, call: Callable[[Database], Result]) -> Job[Result]:
        """Begin to make sure that a leader can write again, and then make a call.

        A lost connection is made anew, with its lock. The job raises `Superseded` if the last
        commit is not this leader's: another has written since, or the server has lost commits.
        """

        def run() -> Result:
            if self._database is None and not self._closed:
                self._database = self._reconnect()
            if self.is_shared:
                self._run(self._renewal(self.usual_lease))
                self._run(lambda database: database.commit([]))
            return self._run(call)

        job, self._heartbeat = self._worker.begin(run), None
        self._stuck = job if self.is_shared else None
        return job

    def renew(self, lease: float | None = None) -> None:
        """Make sure that the lock is still held, and ask to keep it for `lease` seconds."""
        if self.is_shared:
            self.call(self._renewal(lease or self.usual_lease))

    @property
    def heartbeat_is_due(self) -> bool:
        return self.is_shared and time.monotonic() > self._renewed + HEARTBEAT_SECONDS

    def keep_lock(self) -> None:
        """Send a heartbeat if one is due. Raises `DatabaseError` if the lock may have been lost.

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
            self._heartbeat = self.begin(self._renewal(self.usual_lease))

    def interrupt(self) -> None:
        """Break the connection to a server, even in the middle of a call."""
        if isinstance(database := self._database, SharedDatabase):
            database.interrupt()

    def hang_up(self) -> Job[None]:
        """Begin to give up the lock and the connection. The next `look` makes a new one."""
        if self._is_stuck:
            self.interrupt()
        return self._worker.begin(self._hang_up)

    def close(self) -> None:
        """Finish the calls that are queued, and end the thread. Closing again does nothing."""
        if not self._closed:
            self._closed = True
            job = self.hang_up()
            while not job.done:
                with suppress(Overdue):
                    self.wait(job)
                self.interrupt()
            self._worker.stop()

    def _run(self, call: Callable[[Database], Result]) -> Result:
        if self._database is None:
            raise Disconnected("lost the connection")
        try:
            return call(self._database)
        except Disconnected:
            self._hang_up()
            raise

    def _renewal(self, lease: float) -> Callable[[Database], None]:
        def renew(database: Database) -> None:
            sent, self._lease = time.monotonic(), min(lease, self._lease)
            if isinstance(database, SharedDatabase):
                database.expect_word_within(lease)
            self._renewed, self._lease = sent, lease

        return renew

    def _reconnect(self) -> Database:
        self._renewed = -math.inf
        database = self._connect()
        assert isinstance(database, SharedDatabase)
        try:
            database.expect_word_within(self.usual_lease)
            locked = database.lock()  # First, so that nobody can write after the stamp is read.
            if (stamp := database.last_stamp()) not in self._stamps:
                raise Superseded("the stored state is not as this controller left it")
            if not locked:
                raise Disconnected("another session holds the lock")
        except BaseException:
            database.close()
            raise
        database.stamps = (stamp,)
        return database

    def _look(self, may_lock: bool, evict: bool) -> News:
        database = self._database = self._database or self._connect()
        if isinstance(database, SharedDatabase):
            if evict:
                database.evict_stuck_holder()
            return self._look_at_server(database, may_lock)
        if not database.lock():
            raise backends.in_use(database.location)
        return News(True, None, True, schema.present_rows(database), [])

    def _look_at_server(self, database: SharedDatabase, may_lock: bool) -> News:
        database.expect_word_within(LEASE_SECONDS)  # In case it hangs as soon as it has the lock.
        locked = may_lock and database.lock()  # First, so that nobody writes after the reading.
        lease = LONG_LEASE_SECONDS
        if locked:
            stored = schema.checked_format(database)
            records = database.value("SELECT count(*) FROM state") if stored else 0
            lease = min(lease, LEASE_SECONDS + records / ITEMS_FOR_A_SECOND)
        self._renewal(lease)(database)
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
            if isinstance(database, SharedDatabase):
                self._stamps = database.stamps
            database.close()
