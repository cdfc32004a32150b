"""Collecting garbage at the controller's steps, so that no collection is a long one.

Python collects when the number of objects has grown. While viewers come and go it does not grow, so
the unchecked objects pile up, and the collection that comes at last holds up every report.
"""

from __future__ import annotations

import gc
import sys

WEIGHING_STEPS = 600
LEAST_GROWTH_BLOCKS = 5_000_000


class Collector:
    """Takes over from Python's own timing. What exists when it is made is never looked at."""

    def __init__(self) -> None:
        gc.disable()
        gc.freeze()
        self._steps = 0
        self._blocks = sys.getallocatedblocks()

    def step(self) -> None:
        """Check the objects made since the last step, or all of them once memory has doubled."""
        self._steps += 1
        allowed = self._blocks + max(self._blocks, LEAST_GROWTH_BLOCKS)
        if self._steps % WEIGHING_STEPS or sys.getallocatedblocks() < allowed:
            gc.collect(1)
        else:
            gc.collect()
            self._blocks = sys.getallocatedblocks()
