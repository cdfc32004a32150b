"""What one source's flow counter says of it: its rate, and how long it has been silent.

Switches refresh flow counters late. So a rate is taken between two readings at which the counter
had moved, and a counter that stands still means nothing for a while.
"""

from __future__ import annotations

import math

from densecast.engine.clock import EngineClock
from densecast.engine.traffic.counters import SourceCounters
from densecast.network.load import RateGauge

IDLE_SECONDS = 3.5
"""A source that gives no sign of a stream for longer than this is idle."""

UNPLUGGED_SECONDS = 1.0
"""The same for a source whose port is down. It has this long to come back at another."""

FIRST_LOOK_SECONDS = 1.5
"""A new source has this long to show a stream, before it counts as idle."""

LOOK_GAP_SECONDS = 0.3
"""What a look has shown holds for this long."""

LAG_SECONDS = 0.75
"""A prompt switch may count what a source sent for this long after it has stopped."""

SHORTEST_SAMPLE_SECONDS = 0.8

TRICKLE = 0.1
"""Less than this share of a channel's rate is not yet a stream."""

FULL_FRAME_BYTES = 1514
"""What each packet is taken to hold, where a switch counts packets but not bytes."""


class Activity:
    """One source's readings. Spans of time are on its switch's clock, and rates by the time of day.

    `bits` is what the last reading added. `gap` is the time between the counter's last two moves,
    and `stood` how much of that it was seen to stand still. `heard_at` is the time of day of the
    last sign of life. `is_measured` is false while the channel's rate is only assumed, and
    `is_unplugged` is true while the source's port is down. `has_streamed` is false until its
    counter has shown more than chatter. `seen_stopped_at` is when a look last showed it stopped,
    and `given_up_at` when its room was passed on for that reason.
    """

    __slots__ = (
        *("bits", "gap", "gauge", "heard_at", "is_measured", "is_unplugged", "stood", "total_bits"),
        *("given_up_at", "has_streamed", "seen_stopped_at", "_idle_at"),
        *("_clock", "_count", "_heard", "_moved", "_read", "_sampled", "_started", "_switch"),
    )

    def __init__(self, clock: EngineClock, switch: int, is_new: bool) -> None:
        self.gauge = RateGauge()
        self.gap = self.stood = 0.0
        self.bits = self.total_bits = 0
        self.heard_at = clock.now
        self.is_measured, self.is_unplugged = True, False
        self._clock, self._switch = clock, switch
        self._started = self._heard = self._moved = self._read = clock.seen(switch)
        self.has_streamed, self._idle_at = not is_new, self._started + IDLE_SECONDS
        self._count = 0 if is_new else None
        self._sampled = self.seen_stopped_at = self.given_up_at = -math.inf

    def hear(self, bits: int = 0, is_stream: bool = True) -> None:
        """Note a sign of life, such as a datagram of this size that came to the controller."""
        self._heard, self.heard_at = self._clock.seen(self._switch), self._clock.now
        self.total_bits += bits
        if is_stream:
            self._idle_at = self._heard + IDLE_SECONDS

    def read(self, counters: SourceCounters, least_bps: float) -> bool:
        """Take a reading that has bytes or packets. True if it gave a new sample of the rate.

        One that shows less than `least_bps` is a sign of life, but not of a stream.
        """
        now, seen = self._clock.now, self._clock.seen(self._switch)
        is_exact = counters.bytes is not None
        count = counters.bytes or FULL_FRAME_BYTES * (counters.packets or 0) * (not is_exact)
        if self._count is None:  # After a restart, silence is timed from the first reading.
            self._count, self._moved, self._read = count, seen, seen
            self.hear()
        before, self._count = self._count, count
        read_before, self._read = self._read, seen
        self.bits = 8 * (count - before if count >= before else count)
        if not self.bits:
            return False
        self.gap, self.stood, self._moved = seen - self._moved, read_before - self._moved, seen
        self.hear(self.bits, is_stream=self.latest_bps >= least_bps)
        self.has_streamed |= self.latest_bps >= least_bps
        if not is_exact or now < self._sampled + SHORTEST_SAMPLE_SECONDS:
            return False
        self._sampled = now
        return self.gauge.read(count, now)

    @property
    def age(self) -> float:
        return self._clock.seen(self._switch) - self._started

    @property
    def is_seen_stopped(self) -> bool:
        """Whether a look has just shown that it is not sending."""
        return self._clock.now - self.seen_stopped_at <= LOOK_GAP_SECONDS

    @property
    def is_stale(self) -> bool:
        """Whether the last reading may show what it sent before it was given up."""
        return self._clock.now - (self.gap - self.stood) < self.given_up_at + LAG_SECONDS

    @property
    def silent_seconds(self) -> float:
        """The time since the last sign of life."""
        return self._clock.seen(self._switch) - self._heard

    @property
    def standing_seconds(self) -> float:
        """The time since the counter last moved."""
        return self._clock.seen(self._switch) - self._moved

    @property
    def latest_bps(self) -> float:
        """The rate that the last reading alone shows."""
        return self.bits / max(1.0, self.gap)

    @property
    def mean_bps(self) -> float:
        """The rate since the source was first heard."""
        return self.total_bits / max(1.0, self._read - self._started)

    def has_stopped(self) -> bool:
        is_gone = self.is_unplugged and self.silent_seconds >= UNPLUGGED_SECONDS
        return is_gone or self._clock.seen(self._switch) > self._idle_at

    def is_chatter(self, rate_bps: int) -> bool:
        """Whether it has had time to start, and has sent next to nothing of `rate_bps`."""
        age = self._read - self._started
        return age > FIRST_LOOK_SECONDS and self.mean_bps < TRICKLE * rate_bps

    def is_streaming(self, rate_bps: int, reading_seconds: float) -> bool:
        """Whether the last reading, which covers this long, shows more than a lone datagram."""
        return self.bits > TRICKLE * rate_bps * reading_seconds

    def is_steady(self, reading_seconds: float) -> bool:
        """Whether the last reading and the one before, each this long, both showed traffic."""
        return self.bits > 0 and self.gap <= 1.5 * reading_seconds
