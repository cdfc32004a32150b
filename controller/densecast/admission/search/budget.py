"""The budget of one search, counted in arc visits so that a replay stops at the same point."""

from __future__ import annotations

ROUNDING = 1e-13
"""Relative differences below this are floating-point noise."""


class OverBudget(Exception):
    """The search must stop, and settle for the best tree it has."""


class Budget:
    """Counts down the arc visits that a search may still make."""

    __slots__ = ("left",)

    def __init__(self, visits: int) -> None:
        self.left = visits

    def spend(self, visits: int) -> None:
        """Count visits that were just made, and raise `OverBudget` if they were too many."""
        self.left -= visits
        if self.left < 0:
            raise OverBudget
