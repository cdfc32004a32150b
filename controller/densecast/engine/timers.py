"""Work that the engine repeats at an interval which a reload may change."""

from __future__ import annotations

import math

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
