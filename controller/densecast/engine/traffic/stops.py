"""Finding within a second that a source has stopped, where another is ready to take its place.

Polls are too slow for that, so the source's switch gets a look in every step. So does that of a new
source for a while, to show how long the counters stand still while it sends.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from densecast.engine.clock import EngineClock
from densecast.engine.traffic.activity import LOOK_GAP_SECONDS
from densecast.engine.traffic.counters import PortCounters, PortReadings, SourceCounters
from densecast.engine.traffic.sources import Source, SourceTable

PORT, FLOW = "port", "flow"

STOPPED_SECONDS = {PORT: 0.35, FLOW: 0.65}
"""A source has stopped once its counter has stood still this long. Open vSwitch refreshes the
counters of flows twice a second."""

MARGIN_SECONDS = 0.15
"""The counter must also stand still this much longer than it ever has while the source sent."""

SLOW_SECONDS = 0.75
"""A counter that has once stood still this long is too slow to show a stop."""

STRAY_BYTES = 500
"""A port may take in this much although its stream has stopped."""

FIRST_LOOKS = 20

MOST_FLOWS, LEAST_FLOWS = 256, 64
"""The most flows that are read in one step, and the fewest that one switch counts as."""


@dataclass
class _Counter:
    """One source's counter. `longest` is how long it stood before its present stand."""

    source: Source
    count: int
    read_at: float
    standing: float = 0.0
    longest: float = 0.0
    moves: int = 0

    def read(self, count: int, now: float, stray: int) -> None:
        seconds, self.read_at = now - self.read_at, now
        if seconds <= LOOK_GAP_SECONDS and abs(count - self.count) <= stray:
            self.standing += seconds
        else:
            self.moves = self.moves + 1 if seconds <= LOOK_GAP_SECONDS else 0
            self.count, self.standing, self.longest = count, 0.0, max(self.longest, self.standing)


class Stops:
    """Chooses the switches to look at, and marks the activity of each source that has stopped."""

    def __init__(
        self, clock: EngineClock, sources: SourceTable, ports: Mapping[int, PortReadings]
    ) -> None:
        self._clock, self._sources, self._ports = clock, sources, ports
        self._looks_left: dict[int, int] = {}
        self._looked_at: list[int] = []
        self._counters: dict[tuple[int, str], dict[int, _Counter]] = {}
        self._quick: set[tuple[int, str]] = set()  # What switches are known to refresh often.

    def switches_to_ask(self, doubted: Iterable[Source]) -> list[int]:
        """The switches to look at in this step: those of `doubted` sources, then of new ones."""
        self._looks_left |= dict.fromkeys(self._sources.take_switches_of_new(), FIRST_LOOKS)
        self._looked_at, flows_left = [], MOST_FLOWS
        for switch in dict.fromkeys([*(s.port.switch for s in doubted), *self._looks_left]):
            flows = len(self._sources.at_switch.get(switch, ()))
            if not 0 < flows <= MOST_FLOWS:
                self._looks_left.pop(switch, None)
            elif max(flows, LEAST_FLOWS) <= flows_left:
                self._looked_at.append(switch)
                flows_left -= max(flows, LEAST_FLOWS)
        for switch in self._looked_at:
            if looks := self._looks_left.get(switch, 1) - 1:
                self._looks_left[switch] = looks
            else:
                self._looks_left.pop(switch, None)
        return self._looked_at

    def read_ports(self, switch: int, counters: PortCounters) -> None:
        if switch in self._looked_at:
            here, received = self._sources.at_switch.get(switch, {}), counters.received_bytes
            if switch in self._ports and self._ports[switch].cadence.is_prompt:
                self._quick.add((switch, PORT))
            self._read(switch, PORT, {n: received.get(s.port.number) for n, s in here.items()})

    def read_flows(self, switch: int, counters: Iterable[SourceCounters]) -> None:
        if switch in self._looked_at:
            self._read(switch, FLOW, {each.number: each.packets or each.bytes for each in counters})

    def _read(self, switch: int, kind: str, counts: Mapping[int, int | None]) -> None:
        now, key = self._clock.now, (switch, kind)
        known, self._counters[key] = self._counters.get(key, {}), {}
        for number, source in self._sources.at_switch.get(switch, {}).items():
            if (count := counts.get(number)) is None or self._sources.booked(source).idle:
                continue
            counter = known.get(number)
            if counter is None or counter.source is not source:
                counter = _Counter(source, count, now)
            counter.read(count, now, STRAY_BYTES if kind == PORT else 0)
            self._counters[key][number] = counter
            if counter.longest >= SLOW_SECONDS:
                continue
            if counter.moves > 1:
                self._quick.add(key)
            seconds = max(STOPPED_SECONDS[kind], counter.longest + MARGIN_SECONDS)
            if key in self._quick and counter.standing >= seconds:
                self._sources.activity[number].seen_stopped_at = now
