"""What the operator should know of each connected switch."""

from __future__ import annotations

from typing import NamedTuple

from densecast.openflow.sync.tables import Tables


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


def condition_of(tables: Tables, has_vlans: bool) -> Condition:
    if obstacle := tables.pipeline.abilities.obstacle:
        return Condition(usable=False, limits=(f"is unusable, and routed around: {obstacle}",))
    limits = *tables.pipeline.consequences, *tables.troubles
    return Condition(limits=limits, foreign=tuple(tables.foreign.clauses(has_vlans)))
