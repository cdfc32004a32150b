"""When each switch is asked for its counters."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection

from densecast.engine.timers import STEP_SECONDS, Repeat

ANSWER_SECONDS = 0.25
"""How long a poll waits for the switches' counters."""

LEAST_BATCH = 32
"""Up to this many switches are polled in one step. More are spread over the poll interval."""


class Rounds:
    """Goes through all the switches once in each poll interval, a batch in each step.

    `number` counts the rounds.
    """

    def __init__(self) -> None:
        self.number = 0
        self._start = Repeat()
        self._waiting: deque[int] = deque()
        self._batch_size = LEAST_BATCH
        self._asked: deque[tuple[float, list[int]]] = deque()
        self._first_answers_due = math.inf

    def next_batch(self, switches: Collection[int], now: float, interval: float) -> list[int]:
        """The switches whose turn it is in this step.

        A step may come late, so a new round also takes those that the last one has left.
        """
        answers_due = now + min(ANSWER_SECONDS, interval / 2)
        batch = []
        if self._start.is_due(now, interval):
            batch, self._waiting = list(self._waiting), deque(switches)
            self.number += 1
            self._first_answers_due = min(self._first_answers_due, answers_due)
            steps = max(1, round(interval / STEP_SECONDS))
            self._batch_size = max(LEAST_BATCH, math.ceil(len(switches) / steps))
        batch += [self._waiting.popleft() for _ in range(min(self._batch_size, len(self._waiting)))]
        if batch:
            self._asked.append((answers_due, batch))
        return batch

    def take_answered(self, now: float) -> list[int]:
        """The switches whose counters have now had time to come."""
        switches = []
        while self._asked and self._asked[0][0] <= now:
            switches += self._asked.popleft()[1]
        return switches

    def take_tick(self, now: float) -> bool:
        """True once in each round, when its first counters have had time to come."""
        if now < self._first_answers_due:
            return False
        self._first_answers_due = math.inf
        return True
