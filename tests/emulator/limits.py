"""Ways in which a lesser switch falls short of Open vSwitch."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from tests.emulator import errors
from tests.emulator.errors import Refusal
from tests.emulator.instructions import Instructions
from tests.emulator.matches import Match


@dataclass
class Limits:
    """What a switch refuses, and what it keeps otherwise than it was told. By default, nothing."""

    tables: int = 254
    declared_tables: int | None = None
    """What it says that it has, where that is not `tables`."""
    lacks: Collection[str] = ()
    """Match fields, actions and the fields of `Instructions` that it refuses, by their names."""
    most_flows: int | None = None
    """In all its tables together."""
    most_outputs: int | None = None
    most_buckets: int | None = None
    highest_id: int | None = None
    """Of a group or a meter, whatever number of them it declares."""
    meter_rates: range = range(1, 2**32)
    meter_rate_step: int = 1
    """Rates are rounded up to a multiple of this."""
    error: tuple[int, int] | None = None
    """The error for all of the above, in place of the fitting one."""
    keeps_cookies: bool = True
    blurs_masks: bool = False
    """Flows of one priority whose IPv6 addresses differ only under a mask replace each other."""
    refuses_deletions: bool = False
    changes_per_second: float | None = None

    def check_flow(self, table: int, match: Match, effects: Instructions) -> None:
        actions = [name for name, _ in effects.apply + effects.write]
        self.check(table < self.tables, errors.BAD_TABLE)
        self.check((effects.goto or 0) < self.tables, errors.BAD_GOTO)
        if self.lacks:
            plain = Instructions()._asdict()
            used = {name for name, value in effects._asdict().items() if value != plain[name]}
            self.check(match.fields.keys().isdisjoint(self.lacks), errors.BAD_FIELD)
            self.check(used.isdisjoint(self.lacks), errors.BAD_INSTRUCTION)
            self.check(set(actions).isdisjoint(self.lacks), errors.BAD_ACTION)
        outputs = actions.count("output") + actions.count("group")
        self.check(outputs <= (self.most_outputs or outputs), errors.TOO_MANY_ACTIONS)

    def check(self, holds: bool, error: tuple[int, int]) -> None:
        if not holds:
            raise Refusal(*self.error or error)
