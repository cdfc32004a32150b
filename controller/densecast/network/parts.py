"""Sets of switches that cables join."""

from __future__ import annotations


class Parts:
    """Starts with each switch on its own."""

    def __init__(self) -> None:
        self._with: dict[int, set[int]] = {}

    def of(self, switch: int) -> set[int]:
        return self._with.get(switch) or {switch}

    def join(self, one: int, other: int) -> set[int]:
        """Merge two switches' sets, and return the smaller. Empty if they are in one already."""
        small, large = sorted([self._with.setdefault(s, {s}) for s in (one, other)], key=len)
        if small is large:
            return set()
        large |= small
        self._with.update(dict.fromkeys(small, large))
        return small
