"""When each switch is asked for its counters."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection

from densecast.engine.timers import Turns

ANSWER_SECONDS = 0.25
"""How long a poll waits for the switches' counters."""


class Asked:
    """Tells a switch's answer to a poll from its answer to a *look*, which comes between polls.

    Rates are not taken from looks, since they span too short a time.
    """

    def __init__(self) -> None:
        self._is_poll: dict[int, bool] = {}

    def note(self, switch: int, is_poll: bool) -> None:
        """Note a request. One answer serves all that a switch has been asked."""
        self._is_poll[switch] = is_poll or self._is_poll.get(switch, False)

    def take_is_poll(self, switch: int) -> bool:
        return self._is_poll.pop(switch, True)


class Rounds:
    """Polls all the switches once in each interval, and knows when their answers are due."""

    def __init__(self) -> None:
        self._turns = Turns()
        self._asked: deque[tuple[float, list[int]]] = deque()
        self._first_answers_due = math.inf

    @property
    def number(self) -> int:
        return self._turns.round

    def next_batch(self, switches: Collection[int], now: float, interval: float) -> list[int]:
        """The switches to poll in this step."""
        answers_due, before = now + min(ANSWER_SECONDS, interval / 2), self.number
        batch = self._turns.next_batch(switches, now, interval)
        if self.number != before:
            self._first_answers_due = min(self._first_answers_due, answers_due)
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
