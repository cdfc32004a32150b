"""Port and meter counters into link loads. Flow counters say how much of a port's rate is ours."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from densecast.engine.context import Context, Part
from densecast.ledger.events import ChannelId, LoadMeasured
from densecast.network.links import IGNORED_SHARE, Link, Port
from densecast.network.load import NOISE, Increase, OtherTraffic, RateGauge

ALIVE_BPS = 8_000
"""More than probes and a neighbour's own chatter amount to."""

RECOUNT_POLLS = 15
"""A port that still sends what its streams last added up to is spared the sum for this long."""

SETTLING_POLLS = 3
"""After other traffic, a link's readings go on being weighed until none of it is remembered."""


class PortCounters(NamedTuple):
    """None stands for a counter that the switch does not keep."""

    number: int
    sent_bytes: int | None
    received_bytes: int | None


@dataclass
class _Gauges:
    other: OtherTraffic
    sent: RateGauge = field(default_factory=RateGauge)
    received: RateGauge = field(default_factory=RateGauge)
    streams_bps: float = 0.0
    recount_in: int = 0
    drops: Increase = field(default_factory=Increase)
    drops_read: float | None = None
    dropped_bps: float = 0.0


class Polling(Part):
    """`passing_bps` gives the rate that a channel puts on its links."""

    def __init__(self, context: Context, passing_bps: Callable[[ChannelId], float]) -> None:
        super().__init__(context)
        self._passing_bps = passing_bps
        self._gauges: dict[Port, _Gauges] = {}
        self._fresh: list[Port] = []
        self._contended: set[Port] = set()
        self._unexplained: dict[Port, int] = {}

    def read(self, port: Port, counters: PortCounters) -> bool:
        """Take a link's counters. True if they show traffic coming in over it."""
        now, gauges = self._clock.now, self._gauges.get(port)
        if gauges is None:
            gauges = self._gauges[port] = _Gauges(OtherTraffic(self._network.links[port].other_bps))
            self._unexplained[port] = 1
        if counters.sent_bytes is None:
            name = self._settings.name(port.switch)
            self._notices.note_once(
                f"{name} keeps no port counters; other traffic there is not seen"
            )
        elif gauges.sent.read(counters.sent_bytes, now) and not self._is_explained(port, gauges):
            self._fresh.append(port)
        return (
            counters.received_bytes is not None
            and gauges.received.read(counters.received_bytes, now)
            and gauges.received.latest_bps > ALIVE_BPS
        )

    def read_drops(self, port: Port, dropped_bytes: int) -> None:
        """Take the counter of the meter that limits a link's other traffic."""
        if port in self._contended and (gauges := self._gauges.get(port)):
            now, bits = self._clock.now, 8 * gauges.drops.read(dropped_bytes)
            if gauges.drops_read is not None and now > gauges.drops_read:
                gauges.dropped_bps = bits / (now - gauges.drops_read)
            gauges.drops_read = now

    def contended_switches(self) -> set[int]:
        """The switches whose meters may be dropping other traffic, and so should be read."""
        return {port.switch for port in self._contended}

    def restless_switches(self) -> set[int]:
        """The switches with a link that is busy, or that has lately carried other traffic."""
        return {port.switch for port in (*self._unexplained, *self._network.busy)}

    def forget(self, ports: list[Port]) -> None:
        """Drop the readings of links that have gone or been replaced."""
        for port in ports:
            self._gauges.pop(port, None)
            self._contended.discard(port)
            self._unexplained.pop(port, None)

    def sent_bps(self, port: Port) -> float:
        return self._gauges[port].sent.latest_bps if port in self._gauges else 0.0

    def dropped_bps(self, port: Port) -> float:
        """The other traffic that a link's meter is dropping."""
        return self._gauges[port].dropped_bps if port in self._gauges else 0.0

    def conclude(self) -> None:
        """Tell the ledger of changed loads. Call once one poll's counters have had time to come."""
        passing_bps, loads = cache(self._passing_bps), []
        for port in sorted(self._gauges.keys() & self._fresh):
            link, gauges = self._network.links[port], self._gauges[port]
            sent_bps = gauges.sent.latest_bps
            if gauges.recount_in <= 0 or abs(sent_bps - gauges.streams_bps) > NOISE * sent_bps:
                gauges.streams_bps = sum(map(passing_bps, link.reservations))
                gauges.recount_in = RECOUNT_POLLS
            # What the meter drops was offered all the same, and prices follow offered load.
            other_bps = gauges.other.update(link, sent_bps + gauges.dropped_bps, gauges.streams_bps)
            if other_bps or link.other_bps or _stands_out(link, sent_bps, gauges.streams_bps):
                self._unexplained[port] = SETTLING_POLLS
            elif left := self._unexplained.pop(port, 1) - 1:
                self._unexplained[port] = left
            if other_bps is not None:
                loads.append((port, other_bps))
            if link.reservations and (other_bps or link.other_bps or gauges.dropped_bps):
                self._contended.add(port)
            elif port in self._contended:
                self._contended.remove(port)
                gauges.drops_read, gauges.dropped_bps = None, 0.0
        self._fresh.clear()
        if loads:
            self._submit(LoadMeasured(self._clock.now, loads))

    def _is_explained(self, port: Port, gauges: _Gauges) -> bool:
        """Whether a link's new reading cannot show other traffic, and so needs no more work."""
        gauges.recount_in -= 1
        if port in self._unexplained or port in self._contended:
            return False
        link, sent_bps = self._network.links[port], gauges.sent.latest_bps
        if sent_bps <= IGNORED_SHARE * link.capacity_bps:
            gauges.recount_in = 0
            return True
        return gauges.recount_in > 0 and not _stands_out(link, sent_bps, gauges.streams_bps)


def _stands_out(link: Link, sent_bps: float, streams_bps: float) -> bool:
    """Whether a link's rate differs from that of its streams by enough to matter."""
    return abs(sent_bps - streams_bps) > max(NOISE * streams_bps, IGNORED_SHARE * link.capacity_bps)
