"""Carrying out the engine's output: first to the store, then to the switches, then to the log."""

from __future__ import annotations

import logging
from collections import Counter
from itertools import chain

from densecast.config import Config
from densecast.engine.output import Output
from densecast.engine.timers import Repeat
from densecast.openflow.fabric import Fabric
from densecast.openflow.roles.roles import Roles
from densecast.service.clock import Clock
from densecast.service.scoreboard import Scoreboard
from densecast.service.state import State, fingerprint, key_of
from densecast.store.codec import Change
from densecast.store.connection import ITEMS_FOR_A_SECOND, LEASE_SECONDS, LONG_LEASE_SECONDS
from densecast.store.store import Store
from densecast.views.derived import LINKS_FROM, WIRING, Derived
from densecast.views.narration import log_line

log = logging.getLogger("densecast")

MAINTENANCE_SECONDS = 2.0


class Leader:
    """One term as the leader. Any method raises `Superseded` if another has written the state."""

    def __init__(
        self, state: State, fabric: Fabric, roles: Roles, store: Store, clock: Clock
    ) -> None:
        self.derived = Derived()
        self.verdicts: Counter[str] = Counter()
        self._state, self._engine = state, state.engine
        self._fabric = fabric
        self._roles = roles
        self._store = store
        self._clock = clock
        self._wiring: object = None
        self._maintenance = Repeat()
        self._unsaved = self._new_era()
        self._engine.at(clock.now())
        config = self._engine.view.config
        if state.settings_are_new:
            self._engine.configure(config)
        else:
            self._engine.take_up()
        self._unsaved += state.foundations()
        if state.closed_accounts:
            log.warning("%s", state.closed_accounts)
        self._size_lease()
        self._save(self._engine.take_output())
        self.scoreboard = Scoreboard(self._engine, config.admission.shadow)

    def configure(self, config: Config) -> None:
        """Take new settings. They and their effects are saved by the next flush."""
        self._engine.configure(config)
        self._unsaved.append(("settings", (), fingerprint(config)))

    def flush(self) -> None:
        """Save the pending changes, then send their rules to the switches, then log them."""
        while True:
            output = self._engine.take_output()
            self._save(output)
            self._store.keep_lock()
            self._roles.fence()
            self._engine.at(self._clock.now())  # Deadlines count from now, however slow the save.
            self._fabric.carry_out(output)
            self._forget_links_if_rewired()
            self.scoreboard.note(output.events)
            self._log(output)
            if not self._fabric.installer.has_work:
                return

    def step(self) -> None:
        """Run the timers that are due."""
        self._store.retry()
        self._fabric.check()
        self._engine.step(self._fabric.behind, self._fabric.stalled)
        self.flush()
        self.scoreboard.step()
        if self._maintenance.is_due(self._engine.now, MAINTENANCE_SECONDS):
            self._unsaved += self._new_era()
            self._store.maintain()
            self._size_lease()

    def _size_lease(self) -> None:
        requests = sum(self._state.ledger.census().values())
        lease = min(requests / ITEMS_FOR_A_SECOND, LONG_LEASE_SECONDS)
        self._store.connection.usual_lease = max(LEASE_SECONDS, lease)

    def _new_era(self) -> list[Change]:
        return [("eras", (), self._clock.eras)] if self._clock.compare() else []

    def _log(self, output: Output) -> None:
        for note in output.notes:
            log.info("%s", note)
        if decisions := output.changes.decisions:
            self.verdicts.update([decision.verdict for decision in decisions])
            view = self._engine.view
            # One record for the batch: a record costs twice as much as making its line.
            log.info("%s", "\n".join([log_line(view, decision) for decision in decisions]))

    def _forget_links_if_rewired(self) -> None:
        """Have links described anew if any link, or any switch's meters, may have come or gone."""
        wiring = self._state.ledger.network.rewirings, self._fabric.installer.rebasings
        if wiring != self._wiring:
            self._wiring = wiring
            self.derived.forget_all(LINKS_FROM, WIRING)

    def _save(self, output: Output) -> None:
        changes, self._unsaved = [*self._state.changes(output), *self._unsaved], []
        for entry in self._fabric.keeper.take_removed():
            changes.append(("removed", key_of("removed", entry), entry))
        tails = chain(
            output.changes.links, output.changes.link_records, output.changes.reservations
        )
        self.derived.forget((kind, key) for kind, key, _ in changes)
        self.derived.forget((LINKS_FROM, tail.switch) for tail in tails)
        self._store.save(changes, output.events, output.changes.decisions)
