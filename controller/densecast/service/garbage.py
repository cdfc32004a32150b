"""Collecting garbage at the controller's steps, so that no collection is a long one.

Python collects when the number of objects has grown. While viewers come and go it does not grow, so
the unchecked objects pile up, and the collection that comes at last holds up every report.
"""

from __future__ import annotations

import gc
import sys

WEIGHING_STEPS = 50

GROWTH_BLOCKS_IN_A_BURST = 5_000_000
"""A full collection waits for the end of a burst, unless memory has grown by this much too."""

MOST_YOUNG = 20_000
"""A step that leaves more new objects than this has built lasting state, as a burst of joins does.
Checking them would take a tenth of the burst's time, so they wait for the next full collection."""


class Collector:
    """Takes over from Python's own timing."""

    def __init__(self) -> None:
        gc.disable()
        gc.freeze()
        self._steps = self._burst_until = 0
        self._blocks = sys.getallocatedblocks()

    def step(self) -> None:
        """Check the objects made since the last step, or all of them once memory has doubled."""
        self._steps += 1
        if is_burst := gc.get_count()[0] > MOST_YOUNG:
            self._burst_until = self._steps + WEIGHING_STEPS
        least = GROWTH_BLOCKS_IN_A_BURST if self._steps < self._burst_until else 0
        allowed = self._blocks + max(self._blocks, least)
        if not self._steps % WEIGHING_STEPS and sys.getallocatedblocks() >= allowed:
            gc.unfreeze()
            gc.collect()
            self._blocks = sys.getallocatedblocks()
        elif is_burst:
            gc.freeze()
        else:
            gc.collect(1)
