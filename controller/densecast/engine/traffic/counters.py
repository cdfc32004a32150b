"""A switch's counters as they are read, and how often the switch refreshes them.

Some switches copy their counters from the hardware only every few seconds. A counter that stands
still then shows nothing, until it has stood for longer than that switch takes to refresh it.
"""

from __future__ import annotations

from collections import deque
from typing import Literal, NamedTuple, Optional

from densecast.engine.topology.bonds import BondPlan

SLOWEST_SECONDS = 25.0
"""No switch is taken to need longer than this to refresh a counter."""

MARGIN = 2.5
"""A counter is overdue once it has stood this many times as long as it is known to. Polls do not
fall on the refreshes, so the time that it is seen to stand varies."""

ENOUGH_MOVES, REMEMBERED_MOVES = 10, 30
"""How many moves it takes to know a switch, and how many of its latest are kept."""

LEAP_BYTES = 100_000
RATES_KEPT = 3


class PortCounters(NamedTuple):
    """A switch's counters by port. None stands for one that the switch does not keep."""

    sent_bytes: dict[int, Optional[int]]
    received_bytes: dict[int, Optional[int]]

    def sum_bond(self, bond: BondPlan) -> None:
        """Add up the counters of a bond's members under its lowest port."""
        for by_port in self:
            if counts := [by_port.pop(number) for number in bond.members if number in by_port]:
                by_port[bond.members[0]] = sum(filter(None, counts))


class SourceCounters(NamedTuple):
    """The counters of the flow by which a channel enters the network, under its `number`."""

    number: int
    bytes: Optional[int]
    packets: Optional[int] = None


class Cadence:
    """Learns how long one switch's counters of one kind stand still between two moves."""

    __slots__ = ("_stood",)

    def __init__(self) -> None:
        self._stood: deque[float] = deque(maxlen=REMEMBERED_MOVES)

    def note(self, stood_seconds: float, is_leap: bool = False) -> None:
        """Note a move, after the counter was seen to stand for this long. 0 if it was not.

        It takes two late moves to show a slow switch, unless the very first `is_leap`: a move
        too large for chatter.
        """
        if stood_seconds <= SLOWEST_SECONDS:
            self._stood.extendleft([stood_seconds] * (2 if is_leap and not self._stood else 1))

    @property
    def is_prompt(self) -> bool:
        """Whether the counters are known to move at every reading."""
        return len(self._stood) > 1 and not (self._stood[0] or self._stood[1])

    @property
    def usual_seconds(self) -> float:
        """How long a busy counter is likely to stand. It is 0 again after one prompt move."""
        stood = self._stood
        return min(SLOWEST_SECONDS, MARGIN * min(stood[0], stood[1])) if len(stood) > 1 else 0.0

    @property
    def longest_seconds(self) -> float:
        """How long a busy counter may stand. Until enough is known, the worst is assumed."""
        if len(self._stood) < ENOUGH_MOVES:
            return SLOWEST_SECONDS
        return min(SLOWEST_SECONDS, MARGIN * max(self._stood))


class _Reading(NamedTuple):
    time: float
    ports: PortCounters

    @property
    def sent(self) -> int:
        return sum(filter(None, self.ports.sent_bytes.values()))


class PortReadings:
    """The last few fresh readings of one switch's ports. Rates are worked out when asked for."""

    __slots__ = ("_moved", "_read_at", "_readings", "cadence")

    def __init__(self) -> None:
        self.cadence = Cadence()
        self._readings: deque[_Reading] = deque(maxlen=RATES_KEPT + 1)
        self._moved: _Reading | None = None
        self._read_at = float("-inf")

    def read(self, counters: PortCounters, now: float) -> bool:
        """Take a reading. True if it is fresh: a counter has moved, or a move is overdue."""
        reading, readings = _Reading(now, counters), self._readings
        read_before, self._read_at = self._read_at, now
        if now <= read_before:
            return False
        moved = self._moved
        if readings and reading.ports != readings[0].ports:
            self._moved = reading
            if moved:
                stood = read_before - moved.time
                self.cadence.note(stood, stood > 0 and reading.sent - moved.sent > LEAP_BYTES)
            if moved and self.is_slow and readings[0] is not moved:
                readings.clear()  # These were taken for fresh before the switch proved slow.
                readings.append(moved)
        elif moved and now - moved.time <= self.cadence.usual_seconds:
            return False
        readings.appendleft(reading)
        return True

    @property
    def is_slow(self) -> bool:
        """Whether the switch refreshes its port counters less often than they are read."""
        return self.cadence.usual_seconds > 0

    def since(self, back: int = 0) -> float:
        """When the span of a rate began: the last one's, or that of one further `back`."""
        return self._readings[back + 1].time if back + 1 < len(self._readings) else float("-inf")

    def rate_bps(
        self, number: int, counter: Literal["sent_bytes", "received_bytes"], back: int = 0
    ) -> float | None:
        """A port's last rate, or one further `back`. None if it was not counted, or was reset."""
        if back + 1 >= len(self._readings):
            return None
        new, old = self._readings[back], self._readings[back + 1]
        after: int | None = getattr(new.ports, counter).get(number)
        before: int | None = getattr(old.ports, counter).get(number)
        if after is None or before is None or after < before:
            return None
        return 8 * (after - before) / (new.time - old.time)
