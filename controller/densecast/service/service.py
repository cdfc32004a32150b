"""Carrying out the engine's output: first to disk, then to the switches, then to the log."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from densecast.config import Config, load_config
from densecast.engine.narration import narrate
from densecast.inputs.errors import InputError
from densecast.openflow.fabric import Fabric
from densecast.service.scoreboard import Scoreboard
from densecast.store.store import Store

log = logging.getLogger("densecast")

FIXED_AT_START = ("openflow", "http", "state", "admission", "igmp")


def steady_clock() -> Callable[[], float]:
    """The time of day, but never set back or forward while running."""
    offset = time.time() - time.monotonic()
    return lambda: offset + time.monotonic()


class Service:
    def __init__(self, config: Config, path: Path | None, clock: Callable[[], float]) -> None:
        self.started = clock()
        self.store = Store(config, self.started)
        self.engine = self.store.engine
        self.context = self.engine.context
        self.fabric = Fabric(self.engine)
        self.verdicts: Counter[str] = Counter()
        self._path = path
        # If the time of day was set back since the last run, carry on from the stored time.
        ahead = self.context.now - self.started
        self._clock: Callable[[], float] = lambda: clock() + ahead
        self._maintenance_due = self.context.now
        self.store.save(self.engine.drain())
        self.scoreboard = Scoreboard(self.context)

    def wake(self) -> None:
        """Call before anything touches the engine."""
        self.engine.at(self._clock())

    def flush(self) -> None:
        """Call after, at the latest when no other event is waiting."""
        while True:
            output = self.engine.drain()
            self.store.save(output)
            self.fabric.carry_out(output)
            self.scoreboard.note(output.events)
            for note in output.notes:
                log.info("%s", note)
            for decision in output.changes.decisions:
                self.verdicts[decision.verdict] += 1
                log.info("%s", narrate(decision, self.context.name))
            if not self.fabric.installer.has_work:
                return

    def step(self) -> None:
        self.fabric.check()
        self.engine.step(self.fabric.behind)
        self.flush()
        self.scoreboard.step()
        if self.context.now >= self._maintenance_due:
            self._maintenance_due = self.context.now + 1
            self.store.maintain()

    def reload(self) -> list[str]:
        """Read the file again. Returns the changed keys that wait for a restart."""
        try:
            if self._path is None:
                raise InputError("the controller was started without a configuration file")
            config = load_config(self._path)
        except InputError as error:
            log.error("%s; the old settings stay", error)
            raise
        old = self.context.config
        kept = {key: getattr(old, key) for key in FIXED_AT_START}
        needs_restart = [key for key in kept if getattr(config, key) != kept[key]]
        if config.links.pricing != old.links.pricing:
            needs_restart.append("links.pricing")
        links = config.links.model_copy(update={"pricing": old.links.pricing})
        self.engine.configure(config.model_copy(update={**kept, "links": links}))
        self.flush()
        waiting = f"; changes to {', '.join(needs_restart)} need a restart" if needs_restart else ""
        log.info("reloaded %s%s", self._path, waiting)
        return needs_restart

    def close(self) -> None:
        self.flush()
        self.scoreboard.close()
        self.store.close()
