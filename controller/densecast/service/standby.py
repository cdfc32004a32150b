"""Waiting for the database's lock, while following the leader that holds it."""

from __future__ import annotations

import logging

from densecast.config import Config
from densecast.inputs.errors import InputError
from densecast.service.clock import Clock
from densecast.service.replica import Replica
from densecast.store.connection import LONG_LEASE_SECONDS, Connection, News
from densecast.store.database import Disconnected, reporting_damage
from densecast.store.store import RETRY_STEPS
from densecast.store.worker import Job

log = logging.getLogger("densecast")

YIELDING_LOOKS = 50
"""After a failure, so many looks leave the lock to others. A leader that has gone on from memory
then gets it back, with all that it has decided, and one that failed to take over makes way."""

ANSWER_STEPS = 100
"""A server that takes longer than this over one look counts as gone."""


class Standby:
    """Looks at the database at each step, and never waits for it.

    `leader` names the controller that holds the lock, and `failure` says why the database cannot be
    used. `replica` is None until it has been read.
    """

    def __init__(self, connection: Connection, clock: Clock, failure: str | None = None) -> None:
        self.replica: Replica | None = None
        self.leader: str | None = None
        self.failure = failure
        self._connection = connection
        self._clock = clock
        self._look: Job[News] | None = None
        self._steps = 0
        self._looks_to_yield = YIELDING_LOOKS if failure else 0
        self._is_starting = False

    def start(self, config: Config) -> News:
        """Read the whole state, and check the database for damage. Raises InputError.

        If the server is not there yet, the state is empty until a step can read it.
        """
        connection = self._connection
        with reporting_damage(connection.location):
            try:
                news = connection.wait(connection.look(), LONG_LEASE_SECONDS)
            except Disconnected as error:
                self._take(config, news := News(False, None, True, {}, []))
                self._fail(f"{connection.location}: {error}; waiting for the server")
                self._is_starting = True
                return news
            check = connection.begin(lambda database: database.check())
            self._take(config, news)
            connection.wait(check)
        return news

    def step(self, config: Config, may_evict: bool) -> News | None:
        """Take in the last look and return its news, if it is done. Then begin the next.

        With `may_evict`, that look ends a session which is stuck with the lock.
        Raises InputError if a server that was waited for has come, and cannot be used.
        """
        self._steps += 1
        look, news = self._look, None
        if look and not look.done:
            if self._steps > ANSWER_STEPS:
                self._connection.interrupt()
            return None
        if look:
            self._look, self._steps = None, 0
            try:
                with reporting_damage(self._connection.location):
                    self._take(config, news := self._connection.wait(look))
            except InputError as error:
                if self._is_starting and not isinstance(error.__cause__, Disconnected):
                    raise
                self._fail(str(error))
                return None
        if not (news and news.locked) and not (self.failure and self._steps < RETRY_STEPS):
            may_lock = self._looks_to_yield <= 0
            self._look = self._connection.look(may_lock, evict=may_lock and may_evict)
        return news

    def _take(self, config: Config, news: News) -> None:
        if self.replica:
            self.replica.take(config, news)
        else:
            self.replica = Replica(config, news, self._clock)
        if self.failure:
            log.info("%s: answers again", self._connection.location)
        if news.leader not in (None, self.leader):
            log.info("standing by; the controller at %s leads", news.leader)
        self.leader, self.failure = news.leader, None
        self._looks_to_yield -= 1
        self._is_starting = False

    def _fail(self, failure: str) -> None:
        """Hang up, so as not to hold a lock that is of no use here."""
        self._connection.hang_up()
        self._looks_to_yield = YIELDING_LOOKS
        if not self.failure:
            log.error("%s", failure)
        self.leader, self.failure = None, failure.removeprefix(f"{self._connection.location}: ")
