"""The engine's time, which never goes back, and the time of day, which may."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

TOLERANCE_SECONDS = 1.0
MOST_ERAS = 64

_INSTANT = 0.001
"""Keeps the last time of one era apart from the first of the next."""


class Era(NamedTuple):
    """After the engine's time `since`, it was this many seconds `ahead` of the time of day."""

    since: float
    ahead: float


def steady_clock() -> Callable[[], float]:
    """Make a clock that starts at the time of day, but is never set back or forward."""
    offset = time.time() - time.monotonic()
    return lambda: offset + time.monotonic()


class Clock:
    """Keeps the engine's time by a `steady` clock, and turns it into the time of day for display.

    The two part when the machine's clock is set, or was ahead in an earlier run. `eras` has how far
    apart they were at each time, and is stored with the state.
    """

    def __init__(self, steady: Callable[[], float], time_of_day: Callable[[], float]) -> None:
        self.eras: list[Era] = []
        self._steady = steady
        self._time_of_day = time_of_day
        self._offset = 0.0

    def now(self) -> float:
        return self._steady() + self._offset

    def carry_on_from(self, stored_time: float) -> None:
        """Move the engine's time past a stored time, if it is behind that."""
        if (behind := stored_time - self.now()) > 0:
            self._offset += behind + 2 * _INSTANT

    def compare(self) -> bool:
        """Begin an era if the two times are further apart or closer than before. True if so."""
        now = self.now()
        ahead = now - self._time_of_day()
        if abs(ahead - self._ahead_at(now)) <= TOLERANCE_SECONDS:
            return False
        self.eras = [*self.eras[1 - MOST_ERAS :], Era(now - _INSTANT, ahead)]
        return True

    def time_of_day(self, moment: float) -> float:
        """Return what the machine's clock showed at one of the engine's times."""
        return moment - self._ahead_at(moment)

    def _ahead_at(self, moment: float) -> float:
        return next((era.ahead for era in reversed(self.eras) if era.since < moment), 0.0)
