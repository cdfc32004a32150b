"""Port counters into link loads. Flow counters say how much of a port's rate is our own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from densecast.engine.context import Context
from densecast.engine.sources import Sources
from densecast.ledger.events import LoadMeasured
from densecast.network.links import Port
from densecast.network.load import NOISE, OtherTraffic, RateGauge

ALIVE_BPS = 8_000
"""More than probes and a neighbour's own chatter amount to."""

RECOUNT_POLLS = 5
"""A port that still sends what its streams last added up to is spared the sum for this long."""


class PortCounters(NamedTuple):
    """None stands for a counter that the switch does not keep."""

    number: int
    sent_bytes: int | None
    received_bytes: int | None


@dataclass
class _Gauges:
    sent: RateGauge
    received: RateGauge
    other: OtherTraffic
    streams_bps: float = 0.0
    recount_in: int = 0


class Polling:
    def __init__(self, context: Context, sources: Sources) -> None:
        self._context = context
        self._sources = sources
        self._gauges: dict[Port, _Gauges] = {}
        self._fresh: list[Port] = []

    def read(self, port: Port, counters: PortCounters) -> bool:
        """Take a link's counters. True if they show traffic coming in over a link."""
        context = self._context
        link = context.network.links[port]
        gauges = self._gauges.get(port)
        if gauges is None:
            gauges = _Gauges(RateGauge(), RateGauge(), OtherTraffic(link.other_bps))
            self._gauges[port] = gauges
        if counters.sent_bytes is None:
            name = context.name(port.switch)
            context.note_once(f"{name} keeps no port counters; other traffic there is not seen")
        elif gauges.sent.read(counters.sent_bytes, context.now):
            self._fresh.append(port)
        return (
            counters.received_bytes is not None
            and gauges.received.read(counters.received_bytes, context.now)
            and gauges.received.latest_bps > ALIVE_BPS
        )

    def forget(self, port: Port) -> None:
        self._gauges.pop(port, None)

    def sent_bps(self, port: Port) -> float:
        return self._gauges[port].sent.latest_bps if port in self._gauges else 0.0

    def conclude(self) -> None:
        """Run once the port and flow counters of one poll have both had time to arrive."""
        context, sources = self._context, self._sources
        sending_bps = cache(lambda channel: sources.sending_bps(sources.by_channel[channel]))
        loads = []
        for port in sorted(self._gauges.keys() & self._fresh):
            link, gauges = context.network.links[port], self._gauges[port]
            sent_bps = gauges.sent.latest_bps
            gauges.recount_in -= 1
            if gauges.recount_in <= 0 or abs(sent_bps - gauges.streams_bps) > NOISE * sent_bps:
                gauges.streams_bps = sum(map(sending_bps, link.reservations))
                gauges.recount_in = RECOUNT_POLLS
            other_bps = gauges.other.update(link, sent_bps, gauges.streams_bps)
            if other_bps is not None:
                loads.append((port, other_bps))
        self._fresh.clear()
        if loads:
            context.book(LoadMeasured(context.now, loads))
