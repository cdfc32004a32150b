"""The meter that holds each source to its declared rate, and what it has dropped."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from densecast.engine.context import Context, Part
from densecast.engine.traffic.sources import Source, Sources
from densecast.ledger.events import ChannelId
from densecast.network.load import Increase

FRAMING = 1.15
"""A source may send this much of its declared rate, which an encoder states without headers."""

LEAST_BURST_BITS = 64_000

TRICKLE_BPS = 64_000
"""An idle source whose room has been taken gets this much, until its room is back."""

ROUTINE_POLLS = 10
"""The drops of a source that seems to keep to its rate are read once in this many polls."""


class Policer(NamedTuple):
    rate_bps: int
    burst_bits: int


@dataclass
class Drops:
    packets: int = 0
    bytes: int = 0


class Policing(Part):
    """`drops` is by channel number, and `total` since this start."""

    def __init__(self, context: Context, sources: Sources) -> None:
        super().__init__(context)
        self.drops: dict[int, Drops] = {}
        self.total = Drops()
        self._sources = sources
        self._over: set[int] = set()
        self._crowded_out: set[int] = set()
        self._suspects: set[int] = set()
        self._counters: dict[int, tuple[Increase, Increase]] = {}
        self._polls = 0

    def policer(self, source: Source) -> Policer | None:
        """The meter for a source, or None if it needs none.

        One that stays over its rate loses its allowance for headers and bursts, so that it takes
        no more than is reserved.
        """
        tariff = self._settings.tariffs.channel(source.channel)
        if source.number in self._crowded_out:
            return Policer(min(TRICKLE_BPS, tariff.rate or TRICKLE_BPS), LEAST_BURST_BITS)
        if tariff.rate is None:
            return None
        if source.number in self._over:
            return Policer(tariff.rate, max(LEAST_BURST_BITS, tariff.rate // 100))
        burst_bits = max(LEAST_BURST_BITS, round(tariff.burst * tariff.rate))
        return Policer(round(FRAMING * tariff.rate), burst_bits)

    def passing_bps(self, channel: ChannelId) -> float:
        """What a channel's source puts on its links now."""
        source = self._sources.by_channel[channel]
        policer, sending_bps = self.policer(source), self._sources.sending_bps(source)
        return min(sending_bps, policer.rate_bps) if policer else sending_bps

    def judge(self, source: Source) -> None:
        """Tighten the meter of a source that stays over its rate, or is idle with no room left."""
        number, channel = source.number, self._channels[source.channel]
        declared_bps = self._settings.tariffs.channel(source.channel).rate
        samples = self._sources.activity[number].gauge.samples
        over = False
        if declared_bps and samples and max(samples) > declared_bps * FRAMING:
            self._suspects.add(source.port.switch)
            always = len(samples) == samples.maxlen and min(samples) > declared_bps * FRAMING
            over = always or number in self._over
        crowded_out = channel.idle and any(
            link.reserved_bps + (link.lent_bps if link.reserved_bps else channel.rate_bps)
            > link.capacity_bps
            for link in channel.links.values()
        )
        for numbers, included in ((self._over, over), (self._crowded_out, crowded_out)):
            if included != (number in numbers):
                numbers ^= {number}
                self._output.channels.add(number)

    def due(self) -> set[int]:
        """The switches whose policers this poll should read."""
        self._polls += 1
        live = self._sources.by_number
        for known in (self.drops, self._counters):
            for number in known.keys() - live.keys():
                del known[number]
        self._over &= live.keys()
        self._crowded_out &= live.keys()
        due, self._suspects = self._suspects, set()
        return due | {s for s in self._sources.at_switch if (self._polls + s) % ROUTINE_POLLS == 0}

    def count(self, number: int, dropped_packets: int, dropped_bytes: int) -> None:
        """Read a policer's counters."""
        if dropped_packets or number in self._counters:
            packets, octets = self._counters.setdefault(number, (Increase(), Increase()))
            more = packets.read(dropped_packets), octets.read(dropped_bytes)
            for drops in (self.drops.setdefault(number, Drops()), self.total):
                drops.packets += more[0]
                drops.bytes += more[1]
