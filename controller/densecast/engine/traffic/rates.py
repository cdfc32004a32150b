"""Reads sources' counters, to find which are idle and what the undeclared ones send."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable

from densecast.engine.clock import EngineClock
from densecast.engine.settings import Settings
from densecast.engine.traffic.activity import TRICKLE
from densecast.engine.traffic.counters import Cadence, PortReadings, SourceCounters
from densecast.engine.traffic.sources import ASSUMED_RATE_BPS, CHATTER_BPS, Source, SourceTable
from densecast.network.links import Port

RISE, FALL = 1.05, 0.8
"""A measured rate changes the reservation once it is outside these shares of it."""

PEAK_SECONDS, SHED_PEAK_SECONDS = 6.0, 30.0
"""A reservation that has risen stays up this long. With viewers shed it stays up longer, or they
would come and go with each swing of the rate."""

AT_RATE = 0.9
"""A source that sends this share of its declared rate is at it."""

MOST_UNDERCOUNT = 2
"""One reading of a flow that is refreshed promptly may show this many times too little."""


class SourceRates:
    """Tells the ledger when a source falls idle, resumes, or changes a rate that is not declared.

    A flow counter that stands still may only be waiting for its refresh. For as long as that can
    take at its switch, the source counts as sending if its port takes in enough for that.
    """

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        sources: SourceTable,
        ports: dict[int, PortReadings],
    ) -> None:
        self._clock, self._settings, self._sources = clock, settings, sources
        self._ports = ports
        self._cadences: dict[int, Cadence] = defaultdict(Cadence)
        self._at_rate: dict[int, set[int]] = {}

    def is_settled(self, switch: int) -> bool:
        """Whether all of a switch's sources are at their declared rates."""
        return self._at_rate.get(switch, set()).issuperset(self._sources.at_switch.get(switch, ()))

    def read(self, switch: int, counters: Iterable[SourceCounters]) -> list[Source]:
        """Take the counters of a switch's sources, and list those that were counted."""
        here, activities = self._sources.at_switch.get(switch, {}), self._sources.activity
        counted, sampled = [], set()
        for entry in counters:
            if (source := here.get(entry.number)) is None:
                continue
            if entry.bytes is None and entry.packets is None:
                activities[source.number].hear()  # What is not counted can never be found silent.
                continue
            counted.append(source)
            is_declared = self._settings.tariffs.channel(source.channel).rate is not None
            least_bps = self._sources.chatter_bps(source.channel) if is_declared else 0
            if activities[source.number].read(entry, least_bps):
                sampled.add(source.number)
        self._learn_cadence(switch, counted)
        self._at_rate[switch] = at_rate = {s.number for s in counted if self._is_at_rate(s)}
        if len(at_rate) < len(counted):
            counted_bps: Counter[Port] = Counter()
            for source in counted:
                counted_bps[source.port] += round(activities[source.number].latest_bps)
            for source in [source for source in counted if source.number not in at_rate]:
                if self._may_be_uncounted(source, counted_bps[source.port]):
                    activities[source.number].hear()
                else:
                    self._judge(source, is_sampled=source.number in sampled)
        return counted

    def _learn_cadence(self, switch: int, sources: list[Source]) -> None:
        """Learn how seldom a switch refreshes counters, from those of streams that just moved."""
        moved = (self._sources.activity[source.number] for source in sources)
        stood = [a.stood for a in moved if a.bits and (not a.stood or a.latest_bps >= CHATTER_BPS)]
        if stood:
            self._cadences[switch].note(max(stood))

    def _may_be_uncounted(self, source: Source, counted_bps: int) -> bool:
        """Whether a source may be sending although its counter stands still.

        `counted_bps` is what the flows of all the sources at its port have just shown.
        """
        (switch, number), channel = source.port, self._sources.booked(source)
        activity, ports = self._sources.activity[source.number], self._ports.get(switch)
        if activity.bits or activity.is_unplugged or channel.idle:
            return False
        if activity.standing_seconds > self._cadences[switch].longest_seconds:
            return False
        received_bps = ports.rate_bps(number, "received_bytes") if ports else None
        if not ports or received_bps is None:
            return True
        if ports.is_slow and ports.since() < self._clock.now - activity.standing_seconds:
            return True  # The port has not yet been counted over this silence.
        return received_bps - MOST_UNDERCOUNT * counted_bps > TRICKLE * channel.rate_bps

    def _judge(self, source: Source, is_sampled: bool) -> None:
        channel, activity = self._sources.booked(source), self._sources.activity[source.number]
        declared_bps = self._settings.tariffs.channel(source.channel).rate
        is_slow = self._cadences[source.port.switch].usual_seconds > 0
        if channel.idle:
            if not activity.is_stale:
                self._wake(source, declared_bps)
        elif not (activity.is_measured or declared_bps) and activity.is_chatter(channel.rate_bps):
            self._sources.set_rate(source, max(1, round(activity.mean_bps)), idle=True)
        elif activity.has_stopped() or self._has_not_started(source):
            self._sources.set_rate(source, channel.rate_bps, idle=True)
        elif is_sampled and not declared_bps and (is_slow or len(activity.gauge.samples) > 1):
            self._set_measured_rate(source)  # A slow switch's one sample spans several polls.

    def _has_not_started(self, source: Source) -> bool:
        """Whether a new source has shown no stream, at a switch whose ports would have shown it."""
        activity, ports = self._sources.activity[source.number], self._ports.get(source.port.switch)
        if activity.has_streamed or not (ports and ports.cadence.is_prompt):
            return False
        return activity.is_chatter(self._sources.booked(source).rate_bps)

    def _wake(self, source: Source, declared_bps: int | None) -> None:
        """Take the room back for an idle source that has resumed. A lone datagram needs none."""
        channel, activity = self._sources.booked(source), self._sources.activity[source.number]
        rate_bps = declared_bps or channel.rate_bps
        if not declared_bps and (rate_bps < CHATTER_BPS or not activity.is_measured):
            rate_bps = ASSUMED_RATE_BPS
        refresh_seconds = min(activity.gap, self._cadences[source.port.switch].usual_seconds)
        seconds = max(1.0, self._settings.config.links.poll_interval, refresh_seconds)
        if not activity.is_streaming(rate_bps, seconds):
            if activity.bits and not activity.has_streamed:
                self._sources.take_for_chatter(source)
            is_chatter = activity.latest_bps < self._sources.chatter_bps(source.channel)
            if is_chatter or not activity.is_steady(seconds):
                return
            rate_bps = declared_bps or round(activity.latest_bps)
        activity.is_measured = True
        activity.gauge.samples.clear()
        self._sources.set_rate(source, rate_bps, idle=False)

    def _set_measured_rate(self, source: Source) -> None:
        """Set an undeclared rate from its samples. It rises at once, and falls after a while."""
        channel, activity = self._sources.booked(source), self._sources.activity[source.number]
        hold = SHED_PEAK_SECONDS if channel.interrupted else PEAK_SECONDS
        may_fall = not activity.is_measured or self._clock.now > channel.grew_at + hold
        activity.is_measured, gauge = True, activity.gauge
        if gauge.typical_bps > RISE * channel.rate_bps:
            self._sources.set_rate(source, round(gauge.typical_bps), idle=False)
        elif may_fall and max(gauge.samples) < FALL * channel.rate_bps:
            self._sources.set_rate(source, max(1, round(max(gauge.samples))), idle=False)

    def _is_at_rate(self, source: Source) -> bool:
        """Whether a source is not idle, and is sending its declared rate."""
        activity = self._sources.activity[source.number]
        declared_bps = self._settings.tariffs.channel(source.channel).rate or 0
        is_live = activity.bits > 0 and source.channel not in self._sources.silent
        return is_live and activity.gauge.latest_bps >= AT_RATE * declared_bps > 0
