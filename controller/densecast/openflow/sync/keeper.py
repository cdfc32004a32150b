"""Which switches are in use, and what the engine and the operator are told about them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from densecast.engine.engine import Engine
from densecast.openflow.entries import Flow
from densecast.openflow.session import Session
from densecast.openflow.sync import audit
from densecast.openflow.sync.foreign import Removed
from densecast.openflow.sync.installer import Installer
from densecast.openflow.sync.restoration import Differences, describe
from densecast.openflow.sync.survey import SwitchSurvey
from densecast.openflow.sync.tables import Receipt, Tables

MOST_REPEATS = 5
"""A switch that needs the same restoration over and over is logged this many times."""


class Condition(NamedTuple):
    """How a switch falls short, in clauses that follow its name, and `since` when.

    `limits` come from the switch itself, and `foreign` from other people's entries in it.
    """

    usable: bool = True
    limits: tuple[str, ...] = ()
    foreign: tuple[str, ...] = ()
    since: float = 0.0

    @property
    def clauses(self) -> tuple[str, ...]:
        return self.limits + self.foreign


class _Restored(NamedTuple):
    text: str = ""
    time: float = 0.0
    repeats: int = 0


class Keeper:
    """Hands each usable switch to the engine, the installer and the audit, and takes it back.

    `conditions` has each connected switch whose tables have been read.
    """

    def __init__(self, engine: Engine) -> None:
        self.installer = Installer(engine, self._reviewed)
        engine.ask_switches = self.installer.failover.unconfirmed
        self.conditions: dict[int, Condition] = {}
        self._engine = engine
        self.audit = audit.Audit(self._audited)
        self._newcomers: dict[int, int] = {}
        self._removed: list[Removed] = []
        self._restored: dict[int, _Restored] = {}

    def trust(self, sessions: Mapping[int, Session]) -> None:
        """Start to use known switches before they have been read."""
        self.installer.trust(sessions.keys())  # First, since their return may change the trees.
        for switch, session in sessions.items():
            self._engine.switch_up(switch, list(session.connection.ports.values()))

    def take_on(self, session: Session, survey: SwitchSurvey, foreign_entries: str | None) -> None:
        """Start to use a switch that has just been read, if it can be used."""
        switch = session.connection.id
        tables = Tables(session, survey, foreign_entries, self._engine.note, self._removed.extend)
        self._report(switch, tables)
        if self.conditions[switch].usable:
            if switch not in self.installer.trusted:
                self._engine.switch_up(switch, list(session.connection.ports.values()))
            self._engine.call_roll(switch)
            self._newcomers[switch] = session.changes_sent
            self.audit.add(switch, tables, self._engine.now)
            self.installer.attach(switch, tables)

    def drop(self, switch: int) -> None:
        """Stop using a switch that has disconnected."""
        self._release(switch)
        if self.conditions.pop(switch, Condition()).usable:
            self._engine.switch_down(switch)

    def take_removed(self) -> list[Removed]:
        """The foreign entries to save. Save them before the fabric sends their deletion."""
        removed, self._removed[:] = self._removed.copy(), []
        return removed

    def _release(self, switch: int) -> None:
        self.installer.detach(switch)
        self.audit.remove(switch)
        self._newcomers.pop(switch, None)

    def _reviewed(self, switch: int, receipt: Receipt) -> None:
        """Update a switch's condition after a batch, and remove foreign entries once ours work."""
        tables = self.installer.tables[switch]
        usable = not tables.pipeline.abilities.obstacle
        if receipt.retry and usable:
            return  # Its limits are still being found.
        if usable and switch in self._newcomers:
            if not all(isinstance(entry, Flow) for entry in tables.remove_foreign()):
                self.installer.renew(switch)  # The ids of their groups and meters are now free.
            if self._newcomers.pop(switch) != tables.session.changes_sent:
                self.audit.hurry(switch)  # To see how it reads back what it was sent.
        self._report(switch, tables)

    def _audited(self, switch: int, differences: Differences) -> None:
        if (tables := self.installer.tables.get(switch)) is None:
            return
        self._report(switch, tables)
        if not differences:
            return
        text = f"had its tables changed by someone else ({describe(differences)}); restoring"
        last, now = self._restored.get(switch, _Restored()), self._engine.now
        again = text == last.text and now < last.time + 3 * audit.INTERVAL_SECONDS
        repeats = last.repeats + 1 if again else 1
        self._restored[switch] = _Restored(text, now, repeats)
        if repeats <= MOST_REPEATS:
            self._engine.note(
                switch, text + "; repeats will not be logged" * (repeats == MOST_REPEATS)
            )
        if differences["missing", "flow"]:
            self._engine.switch_restored(switch)

    def _report(self, switch: int, tables: Tables) -> None:
        """Bring a switch's condition up to date, and give it up if it has proved unusable."""
        before = self.conditions.get(switch, Condition())
        if obstacle := tables.pipeline.abilities.obstacle:
            condition = Condition(False, (f"is unusable, and routed around: {obstacle}",))
        else:
            limits = *tables.pipeline.consequences, *tables.troubles
            foreign = tables.foreign.clauses(bool(self._engine.view.config.vlans))
            condition = Condition(True, limits, tuple(foreign))
        news = [clause for clause in condition.clauses if clause not in before.clauses]
        self.conditions[switch] = condition._replace(
            since=self._engine.now if news else before.since
        )
        for clause in news:
            self._engine.note(switch, clause, once=True)
        if before.usable and not condition.usable:
            self._release(switch)
            self._engine.switch_unusable(switch)
            tables.withdraw(self.installer.patience)
        elif condition.usable:
            self._engine.switch_fails_over(switch, tables.pipeline.fails_over)
