"""Timers: for work that is repeated, and for deadlines on the clocks of switches."""

from __future__ import annotations

import heapq
import math
from typing import Generic, TypeVar

from densecast.engine.clock import Clock

Key = TypeVar("Key")

STEP_SECONDS = 0.1
"""How often the engine's timers are run."""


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


class Deadlines(Generic[Key]):
    """One deadline for each key, on the clock of a switch. Keys must be sortable.

    No switch's clock runs faster than the controller's, so a key waits in one queue for the
    soonest moment at which it could be due, and is put back if it is not due by then.
    """

    def __init__(self, clock: Clock) -> None:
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
