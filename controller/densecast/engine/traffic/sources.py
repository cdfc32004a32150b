"""Sources: each is found by its first packet, and ends when it has long been silent."""

from __future__ import annotations

import heapq
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from densecast.engine.clock import EngineClock
from densecast.engine.noted import Noted
from densecast.engine.notices import Notices
from densecast.engine.output import Channels, Submit
from densecast.engine.settings import Settings
from densecast.engine.timers import Deadlines
from densecast.engine.topology.topology import PortChanges
from densecast.engine.traffic.activity import TRICKLE, Activity
from densecast.engine.traffic.moves import Moves
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelEnded, ChannelId, ChannelSet, Ending
from densecast.network.indexes import put_in, tally
from densecast.network.lans import Lans
from densecast.network.links import Port

ASSUMED_RATE_BPS = 1_000_000
"""Reserved for a channel with no declared rate, until it has been measured."""

CHATTER_BPS = 16_000
"""A source stays idle, and so reserves nothing, while it sends less."""

REPORT_BYTES = 600
"""A frame no larger than this may be a viewer's report or a heartbeat, and shows no stream."""

RETIRED_SECONDS = 30.0
"""A channel's number is not given out again while its flows may still be on their way out."""

MOST_ENDED = 1024
"""How many streams that ended in silence are remembered."""

VlanGroup = tuple[str, int]
"""A group in one VLAN."""


@dataclass(frozen=True)
class Source:
    """`number` names the channel's flows and groups in every switch."""

    channel: ChannelId
    number: int
    port: Port


class SourceTable:
    """Starts and ends channels, and tells the ledger each one's rate and terms.

    `silent` has the channels that are idle, and the streams that have lately ended in silence.
    Each has the time at which it was last heard. `starting` has, by number, the new sources
    whose own switch is not yet to have their flow, and how many datagrams each has sent. `reset`
    gathers the numbers of the channels that have ended or have new settings.
    """

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        channels: Channels,
        submit: Submit,
        lans: Lans,
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._channels, self._submit, self._lans = channels, submit, lans
        self.by_channel: Noted[ChannelId, Source] = Noted()
        self.by_number: dict[int, Source] = {}
        self._by_group: dict[VlanGroup, dict[ChannelId, Source]] = {}
        self.at_switch: dict[int, dict[int, Source]] = {}
        self._per_port: dict[Port, int] = {}
        self.activity: dict[int, Activity] = {}
        self.silent: dict[ChannelId, float] = {}
        self.starting: Noted[int, int] = Noted()
        self.reset: set[int] = set()
        self.moves = Moves(clock, settings)
        self._switches_of_new: dict[int, None] = {}
        self._ended: dict[ChannelId, None] = {}
        self._timeouts: Deadlines[int] = Deadlines(self._clock)
        self._retired: deque[tuple[float, int]] = deque()
        self._free: list[int] = []
        self._highest = 0

    def booked(self, source: Source) -> Channel:
        """A source's channel, as the ledger has it."""
        return self._channels[source.channel]

    def copy_at(self, switch: int, stream: ChannelId) -> ChannelId:
        """The channel of a stream on a switch's LAN. Each copy that a router forwards is one."""
        copies = sorted(id for id in self.channels_of(stream[1:]) if id.address == stream.address)
        here = (id for id in copies if self._lans.share(self.by_channel[id].port.switch, switch))
        return next(here, stream.in_zone(switch) if copies else stream)

    def hear(self, channel: ChannelId, port: Port, size_bytes: int) -> bool:
        """Take a stream's packet that matched no flow. True if its source is new, or has moved."""
        known, is_large = self.by_channel.get(channel), size_bytes > REPORT_BYTES
        declared_bps = self._settings.tariffs.channel(channel).rate
        if known and known.port == port:
            self.activity[known.number].hear(8 * size_bytes, is_stream=is_large)
            if known.number in self.starting:
                self.starting.put(known.number, self.starting[known.number] + 1)
            if is_large and self._channels[channel].idle and self.is_chatter(channel):
                self.set_rate(known, declared_bps or ASSUMED_RATE_BPS, idle=False)
            return False
        if reason := self._objection(channel, port, known):
            self._notices.drop(reason, port, *channel)
            return False
        before = self.activity[known.number] if known else None
        if known:
            self.forget(channel)
        source = Source(channel, known.number if known else self._free_number(), port)
        self.add(source, is_new=True)
        if not known:
            self.starting.put(source.number, 1)
        activity = self.activity[source.number]
        activity.hear(8 * size_bytes, is_stream=is_large)
        activity.has_streamed = bool(before and before.has_streamed)
        is_measured = bool(before and before.is_measured)
        activity.is_measured = is_measured or bool(declared_bps)
        rate_bps = self._channels[channel].rate_bps if is_measured else ASSUMED_RATE_BPS
        self.set_rate(source, declared_bps or rate_bps, idle=False)
        others = [id for id in self.channels_of(channel[1:]) if id != channel]
        if is_large:
            for id in others:
                self.doubt(id)
        elif any(not self._channels[id].idle for id in others):
            self.doubt(channel)
        return True

    def is_starting_at(self, port: Port) -> bool:
        return any(self.by_number[number].port == port for number in self.starting)

    def doubt(self, channel: ChannelId) -> None:
        """Make a new source idle if all that it has sent could be one viewer's report."""
        source = self.by_channel[channel]
        activity = self.activity[source.number]
        if not activity.has_streamed and activity.total_bits <= 8 * REPORT_BYTES:
            self.take_for_chatter(source)

    def take_for_chatter(self, source: Source) -> None:
        """Make a source idle at next to no rate, so that no room is kept for its return."""
        rate_bps = min(self.activity[source.number].mean_bps, self.chatter_bps(source.channel) / 2)
        if not self.is_chatter(source.channel):
            self.set_rate(source, max(1, round(rate_bps)), idle=True)

    def chatter_bps(self, channel: ChannelId) -> float:
        """The rate below which a source is no stream."""
        declared_bps = self._settings.tariffs.channel(channel).rate
        return min(CHATTER_BPS, TRICKLE * declared_bps) if declared_bps else CHATTER_BPS

    def is_chatter(self, channel: ChannelId) -> bool:
        return self._channels[channel].rate_bps < self.chatter_bps(channel)

    def add(self, source: Source, is_new: bool = False) -> None:
        """List a source. The counter of one that `is_new` is known to start at 0."""
        self.by_channel.put(source.channel, source)
        self.by_number[source.number] = source
        put_in(self._by_group, source.channel[1:], source.channel, source)
        put_in(self.at_switch, source.port.switch, source.number, source)
        tally(self._per_port, source.port, +1)
        self._switches_of_new[source.port.switch] = None
        self.activity[source.number] = Activity(self._clock, source.port.switch, is_new)
        self._highest = max(self._highest, source.number)
        self._ended.pop(source.channel, None)
        self.silent.pop(source.channel, None)
        if (channel := self._channels.get(source.channel)) and channel.idle:
            self.silent[source.channel] = self._clock.now
        self._time_silence(source)

    def forget(self, channel: ChannelId) -> None:
        """Take a source off the lists. The ledger is not told."""
        source = self.by_channel[channel]
        self.by_channel.put(channel, None)
        del self.by_number[source.number], self.activity[source.number]
        put_in(self._by_group, channel[1:], channel, None)
        put_in(self.at_switch, source.port.switch, source.number, None)
        tally(self._per_port, source.port, -1)
        self.silent.pop(channel, None)
        self.starting.put(source.number, None)
        self._timeouts.cancel(source.number)

    def channels_of(self, group: VlanGroup) -> list[ChannelId]:
        """The channels whose sources send to a group."""
        return list(self._by_group.get(group, ()))

    def take_switches_of_new(self) -> Iterable[int]:
        """The switches that have got a source since the last call."""
        switches, self._switches_of_new = self._switches_of_new, {}
        return switches

    def sending_bps(self, source: Source) -> float:
        """What a source sends now. This errs high, since the rest counts as other traffic."""
        gauge, channel = self.activity[source.number].gauge, self._channels[source.channel]
        if channel.idle:
            return channel.reserved_bps
        # A counter that the switch refreshed late gives a low sample, so one or two prove nothing.
        unsure = len(gauge.samples) != gauge.samples.maxlen
        return max([channel.reserved_bps * unsure, *gauge.samples])

    def expire(self) -> None:
        """End the channels that have been silent for `source_timeout`, and free old numbers."""
        for number in self._timeouts.take_due():
            source, activity = self.by_number[number], self.activity[number]
            if activity.silent_seconds <= self._patience:
                self._time_silence(source)
                continue
            was_stream = not self.is_chatter(source.channel)
            self._end(source)
            if was_stream:
                self._remember_ended(source.channel, activity.heard_at)
        while self._retired and self._retired[0][0] <= self._clock.now:
            heapq.heappush(self._free, self._retired.popleft()[1])

    def apply_port_changes(self, changes: PortChanges) -> None:
        """Note which sources' ports are down, and end the channels of those that face a switch.

        A source whose port only went down keeps its receivers, since it may come back elsewhere.
        """
        for ports, is_unplugged in ((changes.unplugged, True), (changes.opened, False)):
            for source in self._behind(ports):
                self.activity[source.number].is_unplugged = is_unplugged
        for id, source in sorted(self.by_channel.items()) if changes.regrouped else ():
            if self.copy_at(source.port.switch, id) != id:  # Its LAN has merged with another's.
                self._end(source)
        for source in self._behind(changes.hostless):
            self._end(source)

    def apply_settings(self) -> None:
        """End the channels that are now forbidden, and give the others their rate and terms."""
        tariffs, vlans = self._settings.tariffs, self._settings.vlans
        for source in list(self.by_number.values()):
            id, port = source.channel, source.port
            self.reset.add(source.number)
            allowed = tariffs.may_send(id, port) and vlans.carries(port, id.vlan)
            if not allowed or tariffs.is_flooded(id.group):
                self._end(source, "reload")
                continue
            channel, tariff = self._channels[id], tariffs.channel(id)
            declared_bps = None if channel.idle and self.is_chatter(id) else tariff.rate
            self.set_rate(source, declared_bps or channel.rate_bps, channel.idle)
            self._time_silence(source)

    def set_rate(self, source: Source, rate_bps: int, idle: bool) -> None:
        """Tell the ledger of a channel's place, rate and terms, if any has changed."""
        if idle:
            self.silent.setdefault(source.channel, self.activity[source.number].heard_at)
        else:
            self.silent.pop(source.channel, None)
        channel = self._channels.get(source.channel)
        tariff = self._settings.tariffs.channel(source.channel)
        terms = {key: getattr(tariff, key) for key in ("max_hops", "max_delay", "protect")}
        wanted = {"port": source.port, "rate_bps": rate_bps, "idle": idle, **terms}
        if channel is None or any(getattr(channel, key) != wanted[key] for key in wanted):
            now, (switch, number) = self._clock.now, source.port
            self._submit(
                ChannelSet(now, source.channel, switch, rate_bps, port=number, idle=idle, **terms)
            )

    def _behind(self, ports: Iterable[Port]) -> list[Source]:
        sending = sorted(port for port in ports if port in self._per_port)
        return [
            s for port in sending for s in self.at_switch[port.switch].values() if s.port == port
        ]

    def _objection(self, channel: ChannelId, port: Port, known: Source | None) -> str | None:
        """The reason to refuse a source at this port, if there is one."""
        config = self._settings.config
        if not self._settings.tariffs.may_send(channel, port):
            return "sender_not_allowed"
        if self._per_port.get(port, 0) >= config.limits.channels_per_port:
            return "channels_per_port"
        if known:
            has_moved = self.moves.claim(
                known.number, self.activity[known.number], known.port, port
            )
            return None if has_moved else "duplicate_source"
        return "channels" if len(self.by_number) >= config.limits.channels else None

    def _remember_ended(self, channel: ChannelId, heard_at: float) -> None:
        self.silent[channel], self._ended[channel] = heard_at, None
        if len(self._ended) > MOST_ENDED:
            oldest = next(iter(self._ended))
            del self._ended[oldest], self.silent[oldest]

    @property
    def _patience(self) -> float:
        config = self._settings.config
        return max(config.source_timeout, 3 * config.links.poll_interval)

    def _time_silence(self, source: Source) -> None:
        """Look at a source again when it could first have been silent for too long."""
        switch = source.port.switch
        left = self._patience - self.activity[source.number].silent_seconds
        self._timeouts.set(source.number, switch, self._clock.seen(switch) + left)

    def _free_number(self) -> int:
        return heapq.heappop(self._free) if self._free else self._highest + 1

    def _end(self, source: Source, cause: Ending = "source") -> None:
        self.forget(source.channel)
        self.moves.forget(source.number)
        self._retired.append((self._clock.now + RETIRED_SECONDS, source.number))
        self._submit(ChannelEnded(self._clock.now, source.channel, cause))
        self.reset.add(source.number)
