"""Finding the switches that cables join."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator


def breadth_first(
    starts: Iterable[int], neighbours: Callable[[int], Iterable[int]]
) -> Iterator[tuple[int, int]]:
    """Yield the step by which each other node is first reached, as (from, to), nearest first."""
    queue = list(starts)
    reached = set(queue)
    for near in queue:
        for far in neighbours(near):
            if far not in reached:
                reached.add(far)
                queue.append(far)
                yield near, far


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
