"""The meter that holds each source to its declared rate, and what it has dropped."""

from __future__ import annotations

from typing import NamedTuple

from densecast.engine.clock import EngineClock
from densecast.engine.noted import Noted, take
from densecast.engine.settings import Settings
from densecast.engine.traffic.limits import Limiter
from densecast.engine.traffic.sources import Source, SourceTable
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId
from densecast.network.links import FRAMING, Link
from densecast.network.load import Increase

LEAST_BURST_BITS = 64_000

TRICKLE_BPS = 64_000
"""An idle source whose room has been taken gets this much, until its room is back."""

ROUTINE_POLLS, ROUTINE_POLLS_AT_REST = 10, 30
"""The drops of a source that seems to keep to its rate are read once in this many polls, and
less often in a large network."""


class Policer(NamedTuple):
    rate_bps: int
    burst_bits: int


class Drops(NamedTuple):
    packets: int = 0
    bytes: int = 0

    def plus(self, packets: int, octets: int) -> Drops:
        return Drops(self.packets + packets, self.bytes + octets)


class _Spent(NamedTuple):
    """The share of its burst that a source had used up at a time."""

    share: float
    time: float


class Policing:
    """Sets each source's meter, and reads what it drops.

    `drops` is by channel, and `total` is since this start. `over_rate` has the channels that send
    more than their declared rate and have spent their burst, and since when.
    """

    def __init__(
        self, clock: EngineClock, settings: Settings, sources: SourceTable, limiter: Limiter
    ) -> None:
        self._clock, self._settings, self._sources = clock, settings, sources
        self._limiter = limiter
        self.drops: dict[ChannelId, Drops] = {}
        self.total = Drops()
        self.over_rate: Noted[ChannelId, float] = Noted()
        self._crowded_out: Noted[ChannelId, bool] = Noted()
        self._spent: dict[ChannelId, _Spent] = {}
        self._passing_bps: dict[ChannelId, float] = {}
        self._suspect_switches: set[int] = set()
        self._counters: dict[ChannelId, tuple[Increase, Increase]] = {}

    def policer(self, source: Source) -> Policer | None:
        """The meter for a source, or None if it needs none.

        One that stays over its rate loses its allowance for headers and bursts, so that it takes
        no more than is reserved.
        """
        tariff = self._settings.tariffs.channel(source.channel)
        if source.channel in self._crowded_out:
            return Policer(min(TRICKLE_BPS, tariff.rate or TRICKLE_BPS), LEAST_BURST_BITS)
        if tariff.rate is None:
            return None
        if source.channel in self.over_rate:
            return Policer(tariff.rate, max(LEAST_BURST_BITS, tariff.rate // 100))
        return _allowance(tariff.rate, tariff.burst)

    def passing_bps(self, channel: ChannelId) -> float:
        """What a channel's source puts on its links now."""
        if channel not in self._passing_bps:
            source = self._sources.by_channel[channel]
            policer, rate_bps = self.policer(source), self._sources.sending_bps(source)
            most_bps: float = policer.rate_bps if policer else rate_bps
            if channel in self._spent and self._spent[channel].share < 1:  # A burst passes whole.
                most_bps = max(most_bps, self._sources.activity[source.number].gauge.typical_bps)
            self._passing_bps[channel] = min(rate_bps, most_bps)
        return self._passing_bps[channel]

    def revise(self, source: Source) -> None:
        """See whether an idle source has room to resume, after its readings or its tree changed."""
        id, channel = source.channel, self._sources.booked(source)
        self._passing_bps.pop(id, None)
        links = channel.links.values() if channel.idle else ()
        self._crowded_out.put(id, any(self._lacks_room(link, channel) for link in links) or None)

    def judge(self, source: Source) -> None:
        """Set a source's meter by a new reading of its counter."""
        self._track_burst(source)
        self.revise(source)

    def take_changes(self) -> set[ChannelId]:
        """The channels whose meter has changed since the last call."""
        return take(self.over_rate.changed) | take(self._crowded_out.changed)

    def is_due(self, switch: int, turn: int, may_rest: bool) -> bool:
        """Whether to read a switch's policers in this poll. `turn` rises by one with each."""
        if switch in self._suspect_switches:
            self._suspect_switches.remove(switch)
            return True
        polls = ROUTINE_POLLS_AT_REST if may_rest else ROUTINE_POLLS
        return turn % polls == 1 and switch in self._sources.at_switch

    def count(self, number: int, dropped_packets: int, dropped_bytes: int) -> None:
        """Read a policer's counters."""
        source = self._sources.by_number.get(number)
        if source and (dropped_packets or source.channel in self._counters):
            packets, octets = self._counters.setdefault(source.channel, (Increase(), Increase()))
            more = packets.read(dropped_packets), octets.read(dropped_bytes)
            self.drops[source.channel] = self.drops.get(source.channel, Drops()).plus(*more)
            self.total = self.total.plus(*more)

    def forget(self, channel: ChannelId) -> None:
        """Drop what is known of a channel that has ended."""
        for known in (self.drops, self._counters, self._spent, self._passing_bps):
            known.pop(channel, None)
        self.over_rate.put(channel, None)
        self._crowded_out.put(channel, None)

    def _lacks_room(self, link: Link, channel: Channel) -> bool:
        """Whether an idle channel would overfill a link, were it to send its rate."""
        rate_bps = self._settings.tariffs.channel(channel.id).rate or channel.rate_bps
        if link.reserved_bps:
            rate_bps += link.streams_bps - channel.rate_bps
        # The link's meter keeps no room for chatter.
        is_exposed = link.reserved_bps and self._sources.is_chatter(channel.id)
        other_bps = link.other_bps if is_exposed else self._limiter.counted_bps(link)
        return rate_bps + other_bps > link.capacity_bps

    def _track_burst(self, source: Source) -> None:
        """Work out how much of its burst a source has spent, as its meter does."""
        id, now, activity = source.channel, self._clock.now, self._sources.activity[source.number]
        tariff, samples = self._settings.tariffs.channel(id), activity.gauge.samples
        if not (tariff.rate and samples) or self._sources.booked(source).idle:
            self._spent.pop(id, None)
            self.over_rate.put(id, None)
            return
        rate_bps, burst_bits = _allowance(tariff.rate, tariff.burst)
        share, time = self._spent.get(id, (0.0, now - activity.gap))
        if activity.bits:
            share += (activity.bits - rate_bps * (now - time)) / burst_bits
            self._spent[id] = _Spent(min(1.0, share), now)
        if share <= 0:
            self._spent.pop(id, None)
        if max(samples) <= rate_bps or share <= 0:
            self.over_rate.put(id, None)
            return
        self._suspect_switches.add(source.port.switch)
        if share >= 1 and len(samples) == samples.maxlen and min(samples) > rate_bps:
            self.over_rate.put(id, self.over_rate.get(id, now))


def _allowance(declared_bps: int, burst_seconds: float) -> Policer:
    burst_bits = max(LEAST_BURST_BITS, round(burst_seconds * declared_bps))
    return Policer(round(FRAMING * declared_bps), burst_bits)
