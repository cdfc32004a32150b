"""When each switch is audited, so that what somebody else has changed in it is noticed.

Switches are dumped in turn, at a fixed number of entries a second, so the cost does not grow with
the network. A switch that stops passing on probes goes first. One whose turn is late is only asked
how many flows it has, and is dumped at once if that is not as expected. Deleting a group or a meter
deletes its flows, so that shows in the count too.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from itertools import islice, takewhile

from densecast.engine.timers import LEAST_BATCH
from densecast.openflow.sync.restoration import Differences, Restoration
from densecast.openflow.sync.tables import Tables
from densecast.openflow.wire.counts import NUMBER_OF_FLOWS

INTERVAL_SECONDS = 5.0
"""How often each switch is audited, while `ENTRIES_A_SECOND` allows."""

SOONEST_SECONDS = 1.0
ENTRIES_A_SECOND = 5_000
LEAST_ENTRIES = 50
"""Asking a switch at all costs about as much as this many entries."""

MOST_SAVED_SECONDS = 0.2

COUNTING_STEPS = 20
"""When all switches are due to be counted at once, that is spread over this many steps."""


@dataclass
class _Turn:
    """When a switch was last dumped. `surplus` is its last count of flows, less ours."""

    tables: Tables
    restoration: Restoration
    asked: float
    surplus: int = 0


class Audit:
    """Audits switches in turn, and gives `on_done` what somebody else had changed in each."""

    def __init__(self, on_done: Callable[[int, Differences], None]) -> None:
        self._on_done = on_done
        self._turns: OrderedDict[int, _Turn] = OrderedDict()
        self._looked_at: OrderedDict[int, float] = OrderedDict()
        self._urgent: dict[int, bool] = {}
        self._spent_until = -math.inf

    def add(self, switch: int, tables: Tables, now: float) -> None:
        """Start auditing a switch whose tables have just been read."""
        restoration = Restoration(tables, partial(self._on_done, switch))
        self._turns[switch] = _Turn(tables, restoration, now)
        self._looked_at[switch] = now

    def remove(self, switch: int) -> None:
        for switches in (self._turns, self._looked_at, self._urgent):
            switches.pop(switch, None)

    def hurry(self, switch: int, lost_flows: bool = False) -> None:
        """Have a switch dumped at the next step."""
        if switch in self._turns:
            self._urgent[switch] = lost_flows

    def step(self, now: float, suspects: Collection[int]) -> list[int]:
        """Send the requests that are due, and return the switches asked."""
        urgent, self._urgent = self._urgent, {}
        for switch, lost_flows in urgent.items():
            self._dump(switch, now, lost_flows)
        return [*urgent, *self._dump_in_turn(now, suspects), *self._count_flows(now)]

    def _dump_in_turn(self, now: float, suspects: Collection[int]) -> list[int]:
        """Dump the switches whose turn it is, as far as the budget allows, and return them."""
        self._spent_until = max(self._spent_until, now - MOST_SAVED_SECONDS)
        first = [
            switch
            for switch in suspects
            if switch in self._turns and now >= self._turns[switch].asked + SOONEST_SECONDS
        ]
        first.sort(key=lambda switch: -self._turns[switch].asked)
        asked = []
        while self._turns and self._spent_until < now:
            switch = first.pop() if first else next(iter(self._turns))
            pause = SOONEST_SECONDS if switch in suspects else INTERVAL_SECONDS
            if now < self._turns[switch].asked + pause:
                break
            self._spent_until += (LEAST_ENTRIES + self._dump(switch, now)) / ENTRIES_A_SECOND
            asked.append(switch)
        return asked

    def _count_flows(self, now: float) -> list[int]:
        """Ask for the number of flows at some switches whose turn is late, and return them."""
        looked_at, turns = self._looked_at, self._turns
        late = takewhile(lambda switch: looked_at[switch] + INTERVAL_SECONDS <= now, looked_at)
        in_step = (switch for switch in late if not turns[switch].tables.mirror.unconfirmed)
        asked = list(islice(in_step, max(LEAST_BATCH, len(turns) // COUNTING_STEPS)))
        for switch in asked:
            turn = turns[switch]
            counted = partial(self._counted, switch, turn, turn.tables.mirror.flow_count)
            turn.tables.session.ask(NUMBER_OF_FLOWS, counted, fenced=True)
            self._note_look(switch, now)
        return asked

    def _counted(self, switch: int, turn: _Turn, expected: int, count: int | None) -> None:
        """Take a count. A switch that always counts differently is dumped only once for it."""
        if count is not None and count - expected != turn.surplus:
            turn.surplus = count - expected
            self.hurry(switch, lost_flows=count < expected)

    def _note_look(self, switch: int, now: float) -> None:
        self._looked_at[switch] = now
        self._looked_at.move_to_end(switch)

    def _dump(self, switch: int, now: float, lost_flows: bool = False) -> int:
        turn = self._turns[switch]
        turn.asked = now
        self._turns.move_to_end(switch)
        if turn.tables.lists_flows:  # Otherwise only a count can show a change.
            self._note_look(switch, now)
        return turn.restoration.start(now, lost_flows)
