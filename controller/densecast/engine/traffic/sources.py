"""Sources: each is found by its first packet, and followed by its flow's counter."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass

from densecast.engine.context import Context, Part
from densecast.engine.traffic.activity import Activity
from densecast.ledger.events import ChannelEnded, ChannelId, ChannelSet, PrioritySet, Tick
from densecast.network.links import Port
from densecast.network.load import RateGauge

ASSUMED_RATE_BPS = 1_000_000
"""Reserved for a channel with no declared rate, until it has been measured."""

CHATTER_BPS = 16_000
"""A source with no declared rate stays idle, and so reserves nothing, while it sends less."""

RISE, FALL = 1.05, 0.8
"""A measured rate changes the reservation once it is outside these shares of it."""

PEAK_SECONDS, SHED_PEAK_SECONDS = 6.0, 30.0
"""How long a reservation that has risen stays up; longer if requests wait for it, or they flap."""

AT_RATE = 0.9
"""A source that sends this share of its declared rate is at it."""

RETIRED_SECONDS = 30.0
"""A channel's number is not given out again while its flows may still be on their way out."""

VlanGroup = tuple[str, int]
"""A group in one VLAN."""


@dataclass
class Source:
    """`number` names the channel's flows and groups in every switch."""

    channel: ChannelId
    number: int
    port: Port


class Sources(Part):
    """Starts and ends channels, and tells the ledger each one's rate and terms."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.by_channel: dict[ChannelId, Source] = {}
        self.by_number: dict[int, Source] = {}
        self._by_group: dict[VlanGroup, list[Source]] = {}
        self.at_switch: dict[int, dict[int, Source]] = {}
        self._per_port: Counter[Port] = Counter()
        self.activity: dict[int, Activity] = {}
        self._unmeasured: set[int] = set()
        self._at_rate: set[int] = set()
        self._retired: dict[int, float] = {}
        self._free: list[int] = []
        self._highest = 0
        self._polls = 0

    def hear(self, channel: ChannelId, port: Port) -> bool:
        """Take a stream's packet that matched no flow. True if its source is new, or has moved."""
        source = self.by_channel.get(channel)
        if source and source.port == port:
            return False
        if reason := self._objection(channel, port, source):
            self._notices.drop(reason)
            return False
        if source:
            self._unlist(source)
        number = source.number if source else self._free_number()
        self.add(Source(channel, number, port), is_new=True)
        declared_bps = self._settings.tariffs.channel(channel).rate
        if not (source or declared_bps):
            self._unmeasured.add(number)
        rate_bps = self._channels[channel].rate_bps if source else ASSUMED_RATE_BPS
        self._set(self.by_number[number], declared_bps or rate_bps, idle=False)
        return True

    def add(self, source: Source, is_new: bool = False) -> None:
        """List a source. The counter of one that `is_new` is known to start at 0."""
        self.by_channel[source.channel] = self.by_number[source.number] = source
        self._by_group.setdefault(source.channel[1:], []).append(source)
        self.at_switch.setdefault(source.port.switch, {})[source.number] = source
        self._per_port[source.port] += 1
        self.activity[source.number] = Activity(self._clock.now, is_new)
        self._highest = max(self._highest, source.number)
        self._output.records.add(("source", source.channel))

    def channels_of(self, group: VlanGroup) -> list[ChannelId]:
        """The channels whose sources send to a group."""
        return [source.channel for source in self._by_group.get(group, ())]

    def due(self) -> set[int]:
        """The switches whose sources this poll should read.

        Flow counters are most of a poll's cost. A source at its declared rate can only slow down,
        which does no harm if it is seen late, so it is read at every second poll.
        """
        self._polls += 1
        return {
            switch
            for switch, sources in self.at_switch.items()
            if (self._polls + switch) % 2 or not self._at_rate.issuperset(sources)
        }

    def count(self, source: Source, byte_count: int | None) -> None:
        """Read a source's counter. One that the switch does not keep never shows it silent."""
        now, activity = self._clock.now, self.activity[source.number]
        if byte_count is None:
            activity.heard = now
            return
        channel = self._channels[source.channel]
        declared_bps = self._settings.tariffs.channel(source.channel).rate
        sampled = activity.read(byte_count, now)
        unmeasured = source.number in self._unmeasured
        if channel.idle:
            self._wake(source, activity, declared_bps)
        elif unmeasured and not declared_bps and activity.is_chatter(channel.rate_bps, now):
            mean_bps = round(activity.total_bits / (now - activity.started))
            self._set(source, max(1, mean_bps), idle=True)
        elif activity.has_stopped(now):
            self._set(source, channel.rate_bps, idle=True)
        elif sampled and not declared_bps and len(activity.gauge.samples) > 1:
            self._follow(source, activity.gauge)
        at_rate = activity.bits and activity.gauge.latest_bps >= AT_RATE * (declared_bps or 0) > 0
        (self._at_rate.add if at_rate else self._at_rate.discard)(source.number)

    def sending_bps(self, source: Source) -> float:
        """What a source sends now. In doubt, more, since the rest counts as other traffic."""
        gauge, channel = self.activity[source.number].gauge, self._channels[source.channel]
        if channel.idle:
            return channel.reserved_bps
        # A counter that the switch refreshed late gives a low sample, so one or two prove nothing.
        unsure = len(gauge.samples) != gauge.samples.maxlen
        return max([channel.reserved_bps * unsure, *gauge.samples])

    def expire(self, offline: Container[int]) -> None:
        """End the channels that have long been silent, unless their switch is away."""
        now, config = self._clock.now, self._settings.config
        patience = max(config.source_timeout, 3 * config.links.poll_interval)
        for number in [n for n, seen in self.activity.items() if now - seen.heard > patience]:
            if self.by_number[number].port.switch not in offline:
                self._end(self.by_number[number])
            else:
                self.activity[number].heard = now - patience / 2
        for number in [n for n, until in self._retired.items() if until <= now]:
            del self._retired[number]
            heapq.heappush(self._free, number)

    def close(self, ports: set[Port]) -> None:
        """End the channels of ports that have turned out to face a switch.

        A source whose port only went down keeps its receivers, since it may come back elsewhere.
        """
        for port in sorted(ports & self._per_port.keys()):
            for source in [s for s in self.at_switch[port.switch].values() if s.port == port]:
                self._end(source)

    def apply_settings(self) -> None:
        """End the channels that are now forbidden, and give the others their rate and priority."""
        tariffs, vlans = self._settings.tariffs, self._settings.vlans
        for source in list(self.by_number.values()):
            id, port = source.channel, source.port
            self._output.channels.add(source.number)
            allowed = tariffs.may_send(id, port) and vlans.carries(port, id.vlan)
            if not allowed or tariffs.is_flooded(id.group):
                self._end(source)
                continue
            channel, tariff = self._channels[id], tariffs.channel(id)
            self._set(source, tariff.rate or channel.rate_bps, channel.idle)
            if any(request.priority != tariff.priority for request in channel.requests.values()):
                self._submit(PrioritySet(self._clock.now, id, tariff.priority))

    def _wake(self, source: Source, activity: Activity, declared_bps: int | None) -> None:
        """Take the room back for an idle source that has resumed. A lone datagram needs none."""
        rate_bps = self._channels[source.channel].rate_bps
        if not declared_bps and (rate_bps < CHATTER_BPS or source.number in self._unmeasured):
            rate_bps = ASSUMED_RATE_BPS
        poll_interval = self._settings.config.links.poll_interval
        if not activity.is_streaming(rate_bps, poll_interval):
            rate_bps = declared_bps or round(activity.bits / max(1.0, activity.gap))
            if not activity.is_steady(poll_interval) or (
                rate_bps < CHATTER_BPS and not declared_bps
            ):
                return
        self._unmeasured.discard(source.number)
        activity.gauge.samples.clear()
        self._set(source, rate_bps, idle=False)
        links = self._channels[source.channel].links.values()
        if any(link.reserved_bps > link.capacity_bps for link in links):
            self._submit(Tick(self._clock.now))  # Shed at once, since its policer opens now.

    def _follow(self, source: Source, gauge: RateGauge) -> None:
        """Set an undeclared rate from its samples. It rises at once, and falls reluctantly."""
        channel = self._channels[source.channel]
        hold = SHED_PEAK_SECONDS if channel.interrupted else PEAK_SECONDS
        self._unmeasured.discard(source.number)
        if gauge.typical_bps > RISE * channel.rate_bps:
            self._set(source, round(gauge.typical_bps), idle=False)
        elif max(gauge.samples) < FALL * channel.rate_bps and (
            self._clock.now > channel.grew_at + hold
        ):
            self._set(source, max(1, round(max(gauge.samples))), idle=False)

    def _set(self, source: Source, rate_bps: int, idle: bool) -> None:
        """Tell the ledger of a channel's place, rate and terms, if any has changed."""
        channel = self._channels.get(source.channel)
        tariff = self._settings.tariffs.channel(source.channel)
        terms = {key: getattr(tariff, key) for key in ("max_hops", "max_delay", "protect")}
        wanted = {"port": source.port, "rate_bps": rate_bps, "idle": idle, **terms}
        if channel is None or any(getattr(channel, key) != wanted[key] for key in wanted):
            now, (switch, number) = self._clock.now, source.port
            self._submit(
                ChannelSet(now, source.channel, switch, rate_bps, port=number, idle=idle, **terms)
            )

    def _objection(self, channel: ChannelId, port: Port, known: Source | None) -> str | None:
        """The reason to refuse a source at this port, if there is one."""
        config = self._settings.config
        if not self._settings.tariffs.may_send(channel, port):
            return "sender_not_allowed"
        # A source has moved only if it fell silent where it was. Otherwise this is an impostor.
        quiet = 3 * max(1.0, config.links.poll_interval)
        if known and self._clock.now - self.activity[known.number].heard < quiet:
            return "duplicate_source"
        if self._per_port[port] >= config.limits.channels_per_port:
            return "channels_per_port"
        return "channels" if not known and len(self.by_number) >= config.limits.channels else None

    def _free_number(self) -> int:
        return heapq.heappop(self._free) if self._free else self._highest + 1

    def _end(self, source: Source) -> None:
        self._unlist(source)
        self._retired[source.number] = self._clock.now + RETIRED_SECONDS
        self._submit(ChannelEnded(self._clock.now, source.channel))
        self._output.channels.add(source.number)

    def _unlist(self, source: Source) -> None:
        number, group, switch = source.number, source.channel[1:], source.port.switch
        del self.by_channel[source.channel], self.by_number[number]
        del self.activity[number], self.at_switch[switch][number]
        self._at_rate.discard(number)
        self._unmeasured.discard(number)
        self._by_group[group].remove(source)
        self._per_port[source.port] -= 1
        if not self._by_group[group]:
            del self._by_group[group]
        if not self.at_switch[switch]:
            del self.at_switch[switch]
        if not self._per_port[source.port]:
            del self._per_port[source.port]
        self._output.records.add(("source", source.channel))
