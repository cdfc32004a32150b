"""When a new source's flow goes into its switch: in a pause, so that it overtakes no datagram.

Until then the controller hands the datagrams on itself. A switch answers a request after the
datagrams that it has already sent, so answers with no datagram between them show a pause.
"""

from __future__ import annotations

from dataclasses import dataclass

from densecast.engine.clock import EngineClock
from densecast.engine.settings import Settings
from densecast.engine.traffic.policing import Policing
from densecast.engine.traffic.sources import Source, SourceTable

PAUSE_FOR_EACH, LONGEST_PAUSE = 0.004, 0.012
"""The seconds of silence that show a picture's end: for each datagram so far, and at most."""

LEAST_ANSWERS, MOST_ANSWERS = 2, 40
"""The fewest answers in a row that show a pause, and the number that does so however quickly."""

LONGEST_SECONDS = 0.5
"""A source that makes no pause gets its flow after this long."""

MOST_HANDED_ON = 1.5
"""All new sources get their flows once they have together sent this many times
`limits.packet_ins_per_port` datagrams."""


@dataclass
class _Start:
    """`answers` have come since the last of its `datagrams`, which was `heard_at`."""

    began_at: float
    heard_at: float = 0.0
    datagrams: int = 0
    answers: int = 0
    is_asked: bool = False

    def is_over(self, now: float) -> bool:
        is_long = now - self.heard_at >= min(LONGEST_PAUSE, PAUSE_FOR_EACH * self.datagrams)
        has_paused = self.answers >= (LEAST_ANSWERS if is_long else MOST_ANSWERS)
        return has_paused or now >= self.began_at + LONGEST_SECONDS


class Starts:
    """Takes each source out of `SourceTable.starting` once it has paused."""

    def __init__(
        self, clock: EngineClock, settings: Settings, sources: SourceTable, policing: Policing
    ) -> None:
        self._clock, self._settings, self._sources = clock, settings, sources
        self._policing = policing
        self._starts: dict[int, _Start] = {}

    def switches_to_ask(self) -> set[int]:
        """Let go of the sources that are ready, and list the switches to ask about the others."""
        now, starting, switches = self._clock.now, self._sources.starting, set()
        most = MOST_HANDED_ON * self._settings.config.limits.packet_ins_per_port
        is_swamped = sum(starting.values()) > most
        known, self._starts = self._starts, {}
        for number, datagrams in list(starting.items()):
            source, start = self._sources.by_number[number], known.get(number) or _Start(now)
            if datagrams != start.datagrams:
                start.heard_at, start.datagrams, start.answers = now, datagrams, 0
            if is_swamped or start.is_over(now) or not self._is_worth_holding(source):
                starting.put(number, None)
                continue
            if not start.is_asked:
                switches.add(source.port.switch)
            start.is_asked, self._starts[number] = True, start
        return switches

    def hear_answer(self, switch: int) -> None:
        for number in self._starts.keys() & self._sources.at_switch.get(switch, {}).keys():
            self._starts[number].answers += 1
            self._starts[number].is_asked = False

    def _is_worth_holding(self, source: Source) -> bool:
        """Whether a source has viewers, and has sent no more than its meter would have passed."""
        policer, activity = self._policing.policer(source), self._sources.activity[source.number]
        if (
            policer
            and activity.total_bits > policer.burst_bits + LONGEST_SECONDS * policer.rate_bps
        ):
            return False
        return bool(self._sources.booked(source).ports)
