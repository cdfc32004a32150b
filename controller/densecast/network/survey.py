"""How far apart nodes are while all links are idle.

Load only raises weights, so these distances are lower bounds at any load. They hold until a link
comes or goes, or its least weight changes.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Iterable, Sequence
from heapq import heappop, heappush

MOST_DISTANCES = 5_000_000
"""Distances are forgotten when this many are kept, which is 40 MB."""


class Survey:
    """Works out the distances to a node when they are first asked for, and keeps them."""

    def __init__(self, arcs: Iterable[tuple[int, int, float]]) -> None:
        """Each arc is a tail, a head and the least weight that it can have."""
        self._numbers: dict[int, int] = {}
        self._into: list[list[tuple[int, float]]] = []
        self._distances: dict[int, Sequence[float]] = {}
        for tail, head, weight in arcs:
            self._into[self._number(head)].append((self._number(tail), weight))

    def distances_to(self, goal: int, scale: float = 1.0) -> Callable[[int], float]:
        """A function that gives `scale` times the least weight of a path from a node to `goal`."""
        if goal not in self._distances:
            if len(self._distances) * len(self._numbers) >= MOST_DISTANCES:
                self._distances.clear()
            self._distances[goal] = self._measure(self._numbers[goal])
        distances, numbers = self._distances[goal], self._numbers
        return lambda node: scale * distances[numbers[node]] if node in numbers else math.inf

    def _number(self, node: int) -> int:
        if node not in self._numbers:
            self._numbers[node] = len(self._into)
            self._into.append([])
        return self._numbers[node]

    def _measure(self, goal: int) -> Sequence[float]:
        distances, queue = [math.inf] * len(self._into), [(0.0, goal)]
        distances[goal] = 0.0
        while queue:
            reached, head = heappop(queue)
            if reached == distances[head]:
                for tail, weight in self._into[head]:
                    if (further := reached + weight) < distances[tail]:
                        distances[tail] = further
                        heappush(queue, (further, tail))
        return array("d", distances)
