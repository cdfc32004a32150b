"""Timers: for work that is repeated, and for deadlines on the clocks of switches."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Collection
from typing import Generic, TypeVar

from densecast.engine.clock import EngineClock

Key = TypeVar("Key")

STEP_SECONDS = 0.1
"""How often the engine's timers are run."""

LEAST_BATCH = 32
"""Up to this many switches have their turn in one step. More are spread over the interval."""

MOST_STEPS_AT_ONCE = 3

LARGE_NETWORK = 100
"""Among more switches than this, a quiet one is polled and probed in every second round."""


def is_large(switches: Collection[int]) -> bool:
    return len(switches) > LARGE_NETWORK


class Repeat:
    """Remembers when some work was last done, so that a new interval takes effect at once."""

    def __init__(self) -> None:
        self._last = -math.inf

    def is_due(self, now: float, interval: float) -> bool:
        """Whether to do the work in this step. If so, it counts as done."""
        if now < self._last + interval - STEP_SECONDS / 2:
            return False
        self._last = now
        return True


class Turns:
    """Gives every switch one turn in each interval, a batch in each step. `round` counts those."""

    def __init__(self) -> None:
        self.round = 0
        self._start = Repeat()
        self._waiting: deque[int] = deque()
        self._stepped = -math.inf

    def next_batch(self, switches: Collection[int], now: float, interval: float) -> list[int]:
        """The switches whose turn it is in this step.

        A step that comes late takes a larger batch, up to `MOST_STEPS_AT_ONCE`. Beyond that the
        round takes longer, so that a controller which cannot keep up still has time for joins.
        """
        seconds = min(max(now - self._stepped, STEP_SECONDS), MOST_STEPS_AT_ONCE * STEP_SECONDS)
        size = max(LEAST_BATCH, math.ceil(round(len(switches) * seconds / interval, 6)))
        self._stepped = now
        batch = self._take(size)
        if not self._waiting and len(batch) < size and self._start.is_due(now, interval):
            self._waiting.extend(switches)
            self.round += 1
            batch += self._take(size - len(batch))
        return list(dict.fromkeys(batch))

    def _take(self, most: int) -> list[int]:
        return [self._waiting.popleft() for _ in range(min(most, len(self._waiting)))]


class Deadlines(Generic[Key]):
    """One deadline for each key, on the clock of a switch. Keys must be sortable.

    No switch's clock runs faster than the controller's, so a key waits in one queue for the
    soonest moment at which it could be due, and is put back if it is not due by then.
    """

    def __init__(self, clock: EngineClock) -> None:
        self._clock = clock
        self._due: dict[Key, tuple[int, float]] = {}
        self._next_look: dict[Key, float] = {}
        self._queue: list[tuple[float, Key]] = []

    def __contains__(self, key: object) -> bool:
        return key in self._due

    def set(self, key: Key, switch: int, due: float) -> None:
        """Set or move a deadline. `due` is a time on the switch's clock, and may be infinite."""
        self._due[key] = switch, due
        look = self._clock.awake + (due - self._clock.seen(switch))
        if look < self._next_look.get(key, math.inf):
            self._next_look[key] = look
            heapq.heappush(self._queue, (look, key))

    def cancel(self, key: Key) -> None:
        self._due.pop(key, None)
        self._next_look.pop(key, None)

    def take_due(self) -> list[Key]:
        """Remove the deadlines that have come, and list their keys."""
        keys, due = [], []
        while self._queue and self._queue[0][0] <= self._clock.awake:
            look, key = heapq.heappop(self._queue)
            if self._next_look.get(key) == look:
                del self._next_look[key]
                keys.append(key)
        for key in keys:
            switch, time = self._due.pop(key)
            if time <= self._clock.seen(switch):
                due.append(key)
            else:
                self.set(key, switch, time)
        return due
