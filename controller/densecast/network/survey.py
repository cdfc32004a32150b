"""How far apart nodes are while all links are idle.

Load only raises weights, so these distances are lower bounds at any load. They hold until a link
comes or goes, or its least weight changes.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Iterable, Sequence

from densecast.admission.graph import by_tail, distances

MOST_DISTANCES = 5_000_000
"""Distances are forgotten when this many are kept, which is 40 MB."""


class Survey:
    """Works out the distances to a node when they are first asked for, and keeps them."""

    def __init__(self, arcs: Iterable[tuple[int, int, float]]) -> None:
        """Each arc is a tail, a head and the least weight that it can have."""
        self._reversed = by_tail((head, tail, weight) for tail, head, weight in arcs)
        nodes = {*self._reversed, *[tail for into in self._reversed.values() for tail, _ in into]}
        self._numbers = {node: number for number, node in enumerate(nodes)}
        self._distances: dict[int, Sequence[float]] = {}

    def distances_to(self, goal: int, scale: float = 1.0) -> Callable[[int], float]:
        """A function that gives `scale` times the least weight of a path from a node to `goal`."""
        if goal not in self._distances:
            if len(self._distances) * len(self._numbers) >= MOST_DISTANCES:
                self._distances.clear()
            found = distances([goal], self._reversed)
            self._distances[goal] = array("d", [found.get(n, math.inf) for n in self._numbers])
        kept, numbers = self._distances[goal], self._numbers
        return lambda node: scale * kept[numbers[node]] if node in numbers else math.inf
