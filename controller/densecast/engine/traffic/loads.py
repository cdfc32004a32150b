"""Port and meter counters into link loads. Flow counters say how much of a port's rate is ours."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from densecast.engine.clock import EngineClock
from densecast.engine.output import Submit
from densecast.engine.traffic.counters import RATES_KEPT, PortCounters, PortReadings
from densecast.engine.traffic.limits import Limiter
from densecast.ledger.events import ChannelId, LoadMeasured
from densecast.network.links import IGNORED_SHARE, Link, Network, Port
from densecast.network.load import NOISE, Increase, OtherTraffic

ALIVE_BPS = 8_000
"""More than probes and a neighbour's own chatter amount to."""

RECOUNT_POLLS = 15
"""While a link sends what its streams last added up to, they are added up this seldom."""

SETTLING_POLLS = 3
"""After other traffic, a link's readings are weighed for this many polls, to forget all of it."""

STARVED_SHARE = 0.5
"""A port that keeps sending less than this share of a stream is dropping it."""


@dataclass
class _Load:
    """What is known of one link's load. `streams_bps` is its streams' sum, as last added up."""

    other: OtherTraffic
    streams_bps: float = 0.0
    recount_in: int = 0
    drops: Increase = field(default_factory=Increase)
    drops_read: float | None = None
    dropped_bps: float = 0.0


class Loads:
    """Measures each link's other traffic. `passing_bps` gives what a channel puts on its links.

    A link is *contended* while it has a limit and other traffic, which its meter may be dropping.
    """

    def __init__(
        self,
        clock: EngineClock,
        network: Network,
        submit: Submit,
        readings: dict[int, PortReadings],
        limiter: Limiter,
        passing_bps: Callable[[ChannelId], float],
    ) -> None:
        self._clock, self._network, self._submit = clock, network, submit
        self._readings, self._limiter, self._passing_bps = readings, limiter, passing_bps
        self._loads: dict[Port, _Load] = {}
        self._fresh: dict[int, dict[Port, float]] = {}
        self._contended: set[Port] = set()
        self._unsettled: dict[Port, int] = {}

    def read(self, switch: int, counters: PortCounters) -> Iterator[tuple[Port, bool]]:
        """Take a switch's port counters, and say of each link whether traffic comes in over it."""
        readings = self._readings.get(switch) or self._readings.setdefault(switch, PortReadings())
        if not readings.read(counters, self._clock.now):
            return
        for link in self._links_from(switch):
            sent_bps = readings.rate_bps(link.tail.number, "sent_bytes")
            if sent_bps is not None and not self._is_explained(link, sent_bps):
                self._fresh.setdefault(switch, {})[link.tail] = sent_bps
            if not link.faces_host:
                received_bps = readings.rate_bps(link.tail.number, "received_bytes")
                yield link.tail, (received_bps or 0) > ALIVE_BPS

    def read_drops(self, port: Port, dropped_bytes: int) -> None:
        """Take the counter of the meter that limits a link's other traffic."""
        if port in self._contended:
            load = self._loads[port]
            now, bits = self._clock.now, 8 * load.drops.read(dropped_bytes)
            if load.drops_read is not None and now > load.drops_read:
                load.dropped_bps = bits / (now - load.drops_read)
            load.drops_read = now

    def conclude(self, switches: Iterable[int]) -> None:
        """Tell the ledger of changed loads at switches whose counters have had time to come."""
        changed = []
        for switch in sorted(self._fresh.keys() & switches):
            for port, sent_bps in self._fresh.pop(switch).items():
                if port in self._loads:
                    other_bps = self._weigh(self._network.links[port], sent_bps)
                    if other_bps is not None:
                        changed.append((port, other_bps))
        if changed:
            self._submit(LoadMeasured(self._clock.now, changed))

    def forget(self, ports: list[Port]) -> None:
        """Drop what is known of links that have gone or been replaced."""
        for port in ports:
            self._loads.pop(port, None)
            self._contended.discard(port)
            self._unsettled.pop(port, None)

    def is_contended(self, switch: int) -> bool:
        contended = self._contended
        return bool(contended) and any(link.tail in contended for link in self._links_from(switch))

    def is_restless(self, switch: int) -> bool:
        """Whether a switch has a link that is busy, or that has lately carried other traffic."""
        busy, unsettled = self._network.busy, self._unsettled
        links = self._links_from(switch) if busy or unsettled else ()
        return any(link.tail in busy or link.tail in unsettled for link in links)

    def sent_bps(self, port: Port) -> float:
        readings = self._readings.get(port.switch)
        return (readings and readings.rate_bps(port.number, "sent_bytes")) or 0.0

    def dropped_bps(self, port: Port) -> float:
        """The other traffic that a link's meter is dropping."""
        return self._loads[port].dropped_bps if port in self._loads else 0.0

    def starves(self, port: Port, stream_bps: float, since: float) -> bool:
        """Whether a port's last readings, all later than `since`, show far less than a stream."""
        readings = self._readings.get(port.switch)
        if readings is None or readings.since(RATES_KEPT - 1) < since:
            return False
        rates = [readings.rate_bps(port.number, "sent_bytes", back) for back in range(RATES_KEPT)]
        return all(rate is not None and rate < STARVED_SHARE * stream_bps for rate in rates)

    def _links_from(self, switch: int) -> Iterable[Link]:
        return self._network.out_of.get(switch, ())

    def _is_explained(self, link: Link, sent_bps: float) -> bool:
        """Whether a link's new reading cannot show other traffic, and so needs no more work."""
        port, load = link.tail, self._loads.get(link.tail)
        if load is None:
            self._loads[port], self._unsettled[port] = _Load(OtherTraffic(link.other_bps)), 1
            return False
        load.recount_in -= 1
        if port in self._unsettled or port in self._contended:
            return False
        if sent_bps <= IGNORED_SHARE * link.capacity_bps:
            load.recount_in = 0
            return True
        return load.recount_in > 0 and not _stands_out(link, sent_bps, load.streams_bps)

    def _weigh(self, link: Link, sent_bps: float) -> int | None:
        """Compare what a link sent with its streams. Returns its other traffic, if that changed."""
        port, load = link.tail, self._loads[link.tail]
        if load.recount_in <= 0 or abs(sent_bps - load.streams_bps) > NOISE * sent_bps:
            streams = [id for each in self._network.with_detours(link) for id in each.reservations]
            load.streams_bps = sum(map(self._passing_bps, streams))
            load.recount_in = RECOUNT_POLLS
        # What the meter drops was offered all the same, and prices follow offered load.
        offered_bps, is_slow = sent_bps + load.dropped_bps, self._readings[port.switch].is_slow
        other_bps = load.other.update(link, offered_bps, load.streams_bps, is_mean=is_slow)
        if other_bps or link.other_bps or _stands_out(link, sent_bps, load.streams_bps):
            self._unsettled[port] = SETTLING_POLLS
        elif left := self._unsettled.pop(port, 1) - 1:
            self._unsettled[port] = left
        is_limited = port.number in self._limiter.limits(port.switch)
        if is_limited and (other_bps or link.other_bps or load.dropped_bps):
            self._contended.add(port)
        elif port in self._contended:
            self._contended.remove(port)
            load.drops_read, load.dropped_bps = None, 0.0
        return other_bps


def _stands_out(link: Link, sent_bps: float, streams_bps: float) -> bool:
    """Whether a link's rate differs from that of its streams by enough to matter."""
    return abs(sent_bps - streams_bps) > max(NOISE * streams_bps, IGNORED_SHARE * link.capacity_bps)
