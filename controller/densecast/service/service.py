"""The running controller, which is either the leader or a standby."""

from __future__ import annotations

import logging
import socket
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from eventlet import patcher, sleep
from eventlet.semaphore import Semaphore

from densecast.config import Config, load_config
from densecast.inputs.errors import InputError
from densecast.ledger.events import Decision
from densecast.openflow.fabric import Fabric
from densecast.openflow.roles.roles import Mandate, Roles, Succeeded
from densecast.service.clock import Clock
from densecast.service.leader import Leader
from densecast.service.scoreboard import Scoreboard
from densecast.service.standby import Standby
from densecast.service.state import State, key_of_row
from densecast.store.connection import LONG_LEASE_SECONDS, Connection, News
from densecast.store.database import DatabaseError, Superseded
from densecast.store.store import Store
from densecast.views.derived import Derived

log = logging.getLogger("densecast")

Role = Literal["leader", "standby"]

FIXED_AT_START = ("openflow", "http", "state", "admission", "igmp", "mld")
"""The sections of the configuration that a reload cannot change."""


class Service:
    """The controller without its sockets. It leads from when it gets the lock on its state.

    It goes on without the lock until the database or a switch shows that another has taken over.
    A slow save lets other green threads run, so each holds `turn` while it uses the service. A
    change of role replaces `engine`, `fabric`, `scoreboard`, `derived` and `verdicts`. A standby's
    engine shows the leader's state, and must not be given anything to do.

    `steady` is the clock that times everything, and `time_of_day` the one whose times are shown.
    """

    def __init__(
        self,
        config: Config,
        path: Path | None,
        steady: Callable[[], float],
        time_of_day: Callable[[], float] | None = None,
        shares_manager: bool = False,
    ) -> None:
        self.turn = Semaphore()
        self.clock = Clock(steady, time_of_day or steady)
        self.roles = Roles()
        self.address = _address_of(config)
        self._config, self._path, self._shares_manager = config, path, shares_manager
        threads = patcher.original("threading")  # Ryu's managers make the usual ones green.
        self._connection = Connection(config.state, self.address, sleep, threads)
        self.store = Store(self._connection, config.limits.history)
        self._part: Leader | Standby = Standby(self._connection, self.clock)
        self._shown: State | None = None
        self._last_role: Role | None = None
        self.role_since = 0.0
        self.failing_since: float | None = None
        self.leaderless_since: float | None = None
        self.reload_failed_at: float | None = None
        try:
            self._take(self._part, self._part.start(config))
        except BaseException:
            self._connection.close()
            raise
        self.started = self.engine.now
        self._warn_of_settings()
        self._note_changes()

    @property
    def role(self) -> Role:
        """The role that is shown. A leader with no switch and no lock may have a successor."""
        is_cut_off = self.store.failure and not (self.fabric.sessions or self.store.holds_lock)
        leads = isinstance(self._part, Leader) and not (self._is_shut_out or is_cut_off)
        return "leader" if leads else "standby"

    @property
    def leader(self) -> str | None:
        """The HTTP address of the controller that leads, if it is known."""
        if isinstance(self._part, Standby):
            return self._part.leader
        return self.address if self.role == "leader" else None

    @property
    def standby_reason(self) -> str | None:
        """Why this controller does not serve, unless it does or is an ordinary standby."""
        if self._is_shut_out:
            return "the switches are run by another controller, which does not share its state"
        return "its database cannot be used" if self.role == "standby" and self.failure else None

    @property
    def differs_from_leader(self) -> bool:
        """Whether this is a standby whose settings or version are not those that are stored."""
        is_following = isinstance(self._part, Standby) and self._part.leader
        return bool(is_following and self._shown and self._shown.settings_are_new)

    @property
    def failure(self) -> str | None:
        """Why the database cannot be used, while it cannot."""
        return self._part.failure if isinstance(self._part, Standby) else self.store.failure

    def wake(self) -> None:
        """Set the engine's time from the clock. Call before anything touches the engine."""
        self.engine.at(self.clock.now())

    def flush(self) -> None:
        """Save and carry out what the engine has decided. A leader may find that it is no more."""
        if isinstance(leader := self._part, Leader):
            with self._standing_by_if_deposed():
                self.roles.claim()
                leader.flush()

    def keep_lock(self) -> None:
        """Show the database that the leader is making progress, or find that it is no more."""
        if self._connection.heartbeat_is_due and isinstance(self._part, Leader):
            with self._standing_by_if_deposed():
                self.store.keep_lock()

    def attend(self) -> None:
        """Get ready to answer a question: catch up, and make sure of the role."""
        self.wake()
        if isinstance(self._part, Leader):
            with self._standing_by_if_deposed():
                self.store.confirm_lock()
        self.flush()

    def step(self) -> None:
        """Run the timers that are due. Call every `STEP_SECONDS`."""
        self.roles.step()
        if isinstance(part := self._part, Leader):
            with self._standing_by_if_deposed():
                self.roles.claim()
                part.step()
        else:
            self._follow(part)
        self._note_changes()

    def resume(self) -> None:
        """Do the next slice of a long repair."""
        if self.unfinished:
            self.engine.resume()

    @property
    def unfinished(self) -> bool:
        return isinstance(self._part, Leader) and self.engine.unfinished

    def decisions(
        self, after: int | None, before: int | None, limit: int
    ) -> list[tuple[int, Decision]]:
        """Read a page of the log, as `Store.decisions` does, with the times of day."""
        return [
            (id, decision._replace(time=self.clock.time_of_day(decision.time)))
            for id, decision in self.store.decisions(after, before, limit)
        ]

    def expect_pause(self) -> None:
        """Keep the lock through work that may take seconds."""
        if isinstance(self._part, Leader):
            with self._standing_by_if_deposed():
                self.store.confirm_lock(LONG_LEASE_SECONDS)

    def reload(self) -> list[str]:
        """Apply the configuration file again, and return the changed keys that need a restart."""
        self.expect_pause()
        try:
            if self._path is None:
                raise InputError("the controller was started without a configuration file")
            self._config, needs_restart = _reloaded(self._config, load_config(self._path))
        except InputError as error:
            log.error("%s; the old settings stay", error)
            if self._path and self.reload_failed_at is None:
                self.reload_failed_at = self.engine.now
            raise
        self.reload_failed_at = None
        self.derived.clear()
        self.store.history = self._config.limits.history
        if isinstance(self._part, Leader):
            self._part.configure(self._config)
            self.flush()
        waiting = f"; changes to {', '.join(needs_restart)} need a restart" if needs_restart else ""
        log.info("reloaded %s%s", self._path, waiting)
        self._warn_of_settings()
        return needs_restart

    def close(self) -> None:
        """Stop the shadows, and give up the lock. What has not been flushed is dropped."""
        if isinstance(self._part, Leader) and self.store.failure:
            log.error("%s: stopping with changes that could not be saved", self.store.path)
        self.scoreboard.close()
        self._connection.close()

    @property
    def _is_shut_out(self) -> bool:
        return not self.fabric.sessions and bool(self.roles.contested)

    @property
    def _is_leaderless(self) -> bool:
        """Whether this standby sees nobody lead. The switches know that better than the lock."""
        part = self._part
        if not isinstance(part, Standby) or not (part.replica or part.failure):
            return False
        is_led = self.roles.sees_a_master
        return not (part.leader if is_led is None else is_led)

    def _follow(self, standby: Standby) -> None:
        """Take a standby's step. No fault in it may leave the lock held with nobody serving."""
        may_evict = self._is_leaderless and bool(self.roles.switches)
        try:
            if news := standby.step(self._config, may_evict):
                self._take(standby, news)
        except InputError:
            raise
        except Exception as error:
            log.exception("failed to follow the leader, or to take over")
            self._stand_by(failure=f"an internal error ({type(error).__name__}); see the log")

    def _take(self, standby: Standby, news: News) -> None:
        """Show what a standby has read, and take over if it has got the lock."""
        assert standby.replica
        state = standby.replica.state
        if state is not self._shown:
            self._shown, self.engine = state, state.engine
            self.fabric = Fabric(state.engine, self._shares_manager)
            self.scoreboard = Scoreboard(state.engine)
            self.verdicts: Counter[str] = Counter()
            self.derived = Derived()
        elif news.rows:
            self.derived.clear()
        if news.locked:
            with self._standing_by_if_deposed():
                self._lead(state)

    def _lead(self, state: State) -> None:
        connection = self._connection
        self.store.begin_writing(key_of_row)
        term = connection.call(lambda database: database.next_term(1))
        self._part = leader = Leader(state, self.fabric, self.roles, self.store, self.clock)
        self.scoreboard, self.derived = leader.scoreboard, leader.derived
        self.verdicts = leader.verdicts
        self.roles.lead(Mandate(self.fabric, self.engine.view, state.number, self.store), term)
        if connection.is_shared:
            log.info("leading, with the state in %s", connection.location)

    @contextmanager
    def _standing_by_if_deposed(self) -> Iterator[None]:
        """Become a standby if the block finds a successor, or cannot begin a term."""
        try:
            yield
        except (Succeeded, Superseded) as error:
            log.error("%s: %s; standing by, without what was not saved", self.store.path, error)
            self._stand_by()
        except DatabaseError as error:
            log.error("%s: %s; standing by", self.store.path, error)
            self._stand_by(failure=str(error))

    def _stand_by(self, failure: str | None = None) -> None:
        self._connection.hang_up()
        self._part = Standby(self._connection, self.clock, failure)
        self.roles.stand_by()
        self.scoreboard.close()
        self.derived.clear()
        self._note_changes()

    def _warn_of_settings(self) -> None:
        for warning in self._config.warnings():
            log.warning("%s: %s", self._path, warning)

    def _note_changes(self) -> None:
        if self.role != self._last_role:
            self._last_role, self.role_since = self.role, self.engine.now
        now = self.engine.now
        self.failing_since = (self.failing_since or now) if self.failure else None
        self.leaderless_since = (self.leaderless_since or now) if self._is_leaderless else None


def _address_of(config: Config) -> str:
    """Return the address at which others can reach this controller's HTTP server."""
    listen = config.http.listen
    everywhere = listen.host in ("0.0.0.0", "::")
    return f"http://{listen._replace(host=socket.gethostname()) if everywhere else listen}"


def _reloaded(old: Config, new: Config) -> tuple[Config, list[str]]:
    """Return the configuration to go on with, and the changed keys that need a restart."""
    kept = {key: getattr(old, key) for key in FIXED_AT_START}
    needs_restart = [key for key in kept if getattr(new, key) != kept[key]]
    if new.links.pricing != old.links.pricing:
        needs_restart.append("links.pricing")
    links = new.links.model_copy(update={"pricing": old.links.pricing})
    return new.model_copy(update={**kept, "links": links}), needs_restart
