"""The revenue earned up to each of some times, which never falls.

What a request earns is spread evenly over the time for which it is served. Under `once` that amount
is known only when the request ends, so the figures are made afterwards.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import accumulate


class Takings:
    """Revenue is a sum of straight lines. For the interval that ends at each time, and for what
    follows the last, this keeps the slope and the height at time 0 that are added within it."""

    def __init__(self, times: Iterable[float] = ()) -> None:
        self._times = list(times)
        self._slopes = [0.0] * (len(self._times) + 1)
        self._heights = self._slopes[:]

    def add_time(self, time: float) -> None:
        """Add a time that is no earlier than any spell so far."""
        self._times.append(time)
        self._slopes.append(0.0)
        self._heights.append(0.0)

    def drop_every_second_time(self) -> None:
        for amounts in (self._slopes, self._heights):
            for place in range(1, len(self._times), 2):
                amounts[place + 1] += amounts[place]
            del amounts[1 : len(self._times) : 2]
        del self._times[1::2]

    def add(self, earned: float, spells: Sequence[tuple[float, float]]) -> None:
        """Count what a request earned, with the start and end of each time that it was served."""
        if not earned:
            return
        if not (seconds := sum([end - start for start, end in spells])):
            self._heights[bisect_left(self._times, spells[0][0])] += earned
            return
        for start, end in spells:
            for time, slope in ((start, earned / seconds), (end, -earned / seconds)):
                place = bisect_left(self._times, time)
                self._slopes[place] += slope
                self._heights[place] -= slope * time

    def so_far(self) -> list[float]:
        """The revenue at each time."""
        lines = zip(self._times, accumulate(self._slopes), accumulate(self._heights))
        amounts = [max(0.0, height + slope * time) for time, slope, height in lines]
        return list(accumulate(amounts, max))  # Rounding must not make it fall.
