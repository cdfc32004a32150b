"""Sources: each is found by its first packet, and followed by its flow's counter."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container
from dataclasses import dataclass
from itertools import count

from densecast.engine.context import Context
from densecast.ledger.events import ChannelEnded, ChannelId, ChannelSet
from densecast.network.links import Port
from densecast.network.load import RateGauge

ASSUMED_RATE_BPS = 1_000_000
"""Reserved for a channel with no declared rate, until it has been measured."""

POLICING_SLACK = 1.05
"""Senders often state their rate without headers, which a meter counts."""

AT_RATE = 0.9
"""A source that sends this share of what its meter allows is at its declared rate."""

RETIRED_SECONDS = 30.0
"""A channel's number is not given out again while its flows may still be on their way out."""


@dataclass
class Source:
    """`number` names the channel's flows, groups and meter in every switch."""

    channel: ChannelId
    number: int
    port: Port


class Sources:
    def __init__(self, context: Context) -> None:
        self.by_channel: dict[ChannelId, Source] = {}
        self.by_number: dict[int, Source] = {}
        self.by_group: dict[str, list[Source]] = {}
        self.per_port: Counter[Port] = Counter()
        self._context = context
        self._gauges: dict[int, RateGauge] = {}
        self._heard: dict[int, float] = {}
        self._retired: dict[int, float] = {}
        self._at_rate: set[int] = set()
        self._polls = 0

    def hear(self, channel: ChannelId, port: Port) -> bool:
        """A stream's packet matched no flow. True if it starts a channel."""
        context = self._context
        source = self.by_channel.get(channel)
        if source and source.port == port:
            return False
        if reason := self._objection(channel, port, source):
            context.drop(reason)
            return False
        if source:
            self._unlist(source)
        number = source.number if source else self._free_number()
        self.add(Source(channel, number, port))
        rate_bps = context.ledger.channels[channel].rate_bps if source else ASSUMED_RATE_BPS
        rate_bps = context.tariffs.channel(channel).rate or rate_bps
        context.book(ChannelSet(context.now, channel, port.switch, rate_bps))
        return source is None

    def add(self, source: Source) -> None:
        self.by_channel[source.channel] = self.by_number[source.number] = source
        self.by_group.setdefault(source.channel.group, []).append(source)
        self.per_port[source.port] += 1
        self._gauges[source.number] = RateGauge()
        self._heard[source.number] = self._context.now
        self._context.output.records.add(("source", source.channel))

    def due(self) -> set[int]:
        """The switches whose sources this poll should read.

        Flow counters are most of a poll's cost. A source at its declared rate can only slow down,
        which does no harm if it is seen late, so it is read at every second poll.
        """
        self._polls += 1
        return {
            source.port.switch
            for number, source in self.by_number.items()
            if (self._polls + source.port.switch) % 2 or number not in self._at_rate
        }

    def count(self, switch: int, number: int, byte_count: int | None) -> None:
        """Read a source's counter. One that the switch does not keep never shows it silent."""
        source = self.by_number.get(number)
        if source is None or source.port.switch != switch:
            return
        gauge, policed_bps = self._gauges[number], self.policed_bps(source)
        if byte_count is None or (gauge.read(byte_count, self._context.now) and gauge.latest_bps):
            self._heard[number] = self._context.now
            if len(gauge.samples) > 1 and not policed_bps:
                self._follow(source, gauge)
        at_rate = gauge.latest_bps >= AT_RATE * policed_bps > 0
        (self._at_rate.add if at_rate else self._at_rate.discard)(number)

    def policed_bps(self, source: Source) -> int:
        """The rate that a meter holds the source to, or 0 if none is declared."""
        return round(POLICING_SLACK * (self._context.tariffs.channel(source.channel).rate or 0))

    def sending_bps(self, source: Source) -> float:
        """What it puts on its links now. In doubt, more: the rest counts as other traffic."""
        gauge = self._gauges[source.number]
        if not gauge.samples:
            return self._context.ledger.channels[source.channel].rate_bps
        rate_bps = max(gauge.latest_bps, gauge.typical_bps)
        return min(rate_bps, self.policed_bps(source) or rate_bps)

    def expire(self, offline: Container[int]) -> None:
        """End silent channels. A switch that is away cannot say whether its sources are."""
        context = self._context
        patience = max(context.config.source_timeout, 3 * context.config.links.poll_interval)
        for number in [n for n, heard in self._heard.items() if context.now - heard > patience]:
            if self.by_number[number].port.switch not in offline:
                self._end(self.by_number[number])
            else:
                self._heard[number] = context.now - patience / 2
        self._retired = {n: until for n, until in self._retired.items() if until > context.now}

    def close(self, port: Port) -> None:
        """The port turned out to face a switch."""
        if port in self.per_port:
            for source in [source for source in self.by_number.values() if source.port == port]:
                self._end(source)

    def apply_tariffs(self) -> None:
        context = self._context
        for source in list(self.by_number.values()):
            context.output.channels.add(source.number)
            if not context.tariffs.may_send(source.channel, source.port):
                self._end(source)
            elif declared_bps := context.tariffs.channel(source.channel).rate:
                self._set_rate(source, declared_bps)

    def _follow(self, source: Source, gauge: RateGauge) -> None:
        """Rise at once and fall reluctantly, since a video's rate swings."""
        reserved_bps = self._context.ledger.channels[source.channel].rate_bps
        if gauge.typical_bps > POLICING_SLACK * reserved_bps:
            self._set_rate(source, round(gauge.typical_bps))
        elif max(gauge.samples) < 0.8 * reserved_bps:
            self._set_rate(source, max(1, round(max(gauge.samples))))

    def _set_rate(self, source: Source, rate_bps: int) -> None:
        context = self._context
        if rate_bps != context.ledger.channels[source.channel].rate_bps:
            context.book(ChannelSet(context.now, source.channel, source.port.switch, rate_bps))

    def _objection(self, channel: ChannelId, port: Port, known: Source | None) -> str | None:
        context, limits = self._context, self._context.config.limits
        if not context.tariffs.may_send(channel, port):
            return "sender_not_allowed"
        # A source has moved only if it fell silent where it was. Otherwise this is an impostor.
        quiet = 3 * context.config.links.poll_interval
        if known and context.now - self._heard[known.number] < quiet:
            return "duplicate_source"
        if self.per_port[port] >= limits.channels_per_port:
            return "channels_per_port"
        return "channels" if not known and len(self.by_number) >= limits.channels else None

    def _free_number(self) -> int:
        return next(n for n in count(1) if n not in self.by_number and n not in self._retired)

    def _end(self, source: Source) -> None:
        context = self._context
        self._unlist(source)
        self._retired[source.number] = context.now + RETIRED_SECONDS
        context.book(ChannelEnded(context.now, source.channel))
        context.output.channels.add(source.number)

    def _unlist(self, source: Source) -> None:
        number, group = source.number, source.channel.group
        del self.by_channel[source.channel], self.by_number[number]
        del self._gauges[number], self._heard[number]
        self._at_rate.discard(number)
        self.by_group[group].remove(source)
        if not self.by_group[group]:
            del self.by_group[group]
        self.per_port[source.port] -= 1
        if not self.per_port[source.port]:
            del self.per_port[source.port]
        self._context.output.records.add(("source", source.channel))
