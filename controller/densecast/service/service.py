"""Carrying out the engine's output: first to disk, then to the switches, then to the log."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable
from itertools import chain
from pathlib import Path

from eventlet import patcher, sleep
from eventlet.semaphore import Semaphore

from densecast.config import Config, load_config
from densecast.engine.output import Output
from densecast.inputs.errors import InputError
from densecast.openflow.fabric import Fabric
from densecast.service import state
from densecast.service.derived import LINKS_FROM, WIRING, Derived
from densecast.service.scoreboard import Scoreboard
from densecast.store.store import Store
from densecast.views.narration import narrate

log = logging.getLogger("densecast")

FIXED_AT_START = ("openflow", "http", "state", "admission", "igmp", "mld")
MAINTENANCE_SECONDS = 2.0


def steady_clock() -> Callable[[], float]:
    """Make a clock that tells the time of day, but is never set back or forward."""
    offset = time.time() - time.monotonic()
    return lambda: offset + time.monotonic()


class Service:
    """The running controller, without its sockets.

    A slow save lets other green threads run, so each holds `turn` while it uses the service.
    """

    def __init__(self, config: Config, path: Path | None, clock: Callable[[], float]) -> None:
        self.started = clock()
        self.turn = Semaphore()
        threads = patcher.original("threading")  # Ryu's managers make the usual ones green.
        self.store = Store(config.state, config.limits.history, sleep, threads)
        with self.store.opening(state.KINDS, state.key_of) as records:
            self._state = state.State(config, records, self.started)
        self.engine = self._state.engine
        self.engine.configure(config)
        self.fabric = Fabric(self.engine)
        self.verdicts: Counter[str] = Counter()
        self.derived = Derived()
        self._wiring: object = None
        self._path = path
        # If the time of day was set back since the last run, carry on from the stored time.
        ahead = self.engine.now - self.started
        self._clock: Callable[[], float] = lambda: clock() + ahead
        self._maintenance_due = self.engine.now
        self._save(self.engine.drain())
        self.scoreboard = Scoreboard(self.engine)

    def wake(self) -> None:
        """Set the engine's time from the clock. Call before anything touches the engine."""
        self.engine.at(self._clock())

    def flush(self) -> None:
        """Save the pending changes, then send their rules to the switches, then log them."""
        while True:
            output = self.engine.drain()
            self._save(output)
            self.wake()  # Deadlines count from now, however long the disk took.
            self.fabric.carry_out(output)
            self._follow_wiring()
            self.scoreboard.note(output.events)
            if output.notes or output.changes.decisions:
                sleep(0)  # Ryu's threads put the messages on the wire first.
                self._log(output)
            if not self.fabric.installer.has_work:
                return

    def step(self) -> None:
        """Run the timers that are due. Call every `STEP_SECONDS`."""
        self.fabric.check()
        self.engine.step(self.fabric.behind, self.fabric.stalled)
        self.flush()
        self.scoreboard.step()
        if self.engine.now >= self._maintenance_due:
            self._maintenance_due = self.engine.now + MAINTENANCE_SECONDS
            self.store.maintain()

    def reload(self) -> list[str]:
        """Apply the configuration file again, and return the changed keys that need a restart."""
        try:
            if self._path is None:
                raise InputError("the controller was started without a configuration file")
            config = load_config(self._path)
        except InputError as error:
            log.error("%s; the old settings stay", error)
            raise
        old = self.engine.view.config
        kept = {key: getattr(old, key) for key in FIXED_AT_START}
        needs_restart = [key for key in kept if getattr(config, key) != kept[key]]
        if config.links.pricing != old.links.pricing:
            needs_restart.append("links.pricing")
        links = config.links.model_copy(update={"pricing": old.links.pricing})
        self.derived.clear()
        self.store.history = config.limits.history
        self.engine.configure(config.model_copy(update={**kept, "links": links}))
        self.flush()
        waiting = f"; changes to {', '.join(needs_restart)} need a restart" if needs_restart else ""
        log.info("reloaded %s%s", self._path, waiting)
        return needs_restart

    def close(self) -> None:
        """Save what is pending, stop the shadows, and release the state file."""
        self.flush()
        self.store.maintain()
        self.scoreboard.close()
        self.store.close()

    def _log(self, output: Output) -> None:
        for note in output.notes:
            log.info("%s", note)
        if decisions := output.changes.decisions:
            self.verdicts.update([decision.verdict for decision in decisions])
            name = self.engine.view.name
            # One record for the batch: a record costs twice as much as making its line.
            log.info("%s", "\n".join([narrate(decision, name) for decision in decisions]))

    def _follow_wiring(self) -> None:
        """Have links described anew if any link, or any switch's meters, may have come or gone."""
        wiring = self.engine.view.ledger.network.rewirings, self.fabric.installer.rebasings
        if wiring != self._wiring:
            self._wiring = wiring
            self.derived.forget_all(LINKS_FROM, WIRING)

    def _save(self, output: Output) -> None:
        changes = list(self._state.changes(output))
        tails = chain(output.changes.links, output.changes.reservations)
        self.derived.forget((kind, key) for kind, key, _ in changes)
        self.derived.forget((LINKS_FROM, tail.switch) for tail in tails)
        self.store.save(changes, output.events, output.changes.decisions)
