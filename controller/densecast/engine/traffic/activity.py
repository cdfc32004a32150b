"""What a source's flow counter says of it: its rate, and whether it is idle.

Switches refresh flow counters late, by seconds at worst. So a rate is taken between two readings
at which the counter had moved, and a counter that stands still means nothing for a while.
"""

from __future__ import annotations

from densecast.network.load import RateGauge

IDLE_SECONDS = 3.5
"""A source whose counter stands still for longer than this is idle."""

FIRST_LOOK_SECONDS = 1.5
"""A source with no declared rate keeps its first estimate this long without sending to match."""

SHORTEST_SAMPLE_SECONDS = 0.8

TRICKLE = 0.1
"""Less than this share of a channel's rate is not yet a stream."""


class Activity:
    """`heard` is when the counter last moved, and `gap` the time before that."""

    __slots__ = ("_count", "_sampled", "bits", "gap", "gauge", "heard", "started", "total_bits")

    def __init__(self, now: float, is_new: bool) -> None:
        self.gauge = RateGauge()
        self.started = self.heard = now
        self.gap = 0.0
        self.bits = self.total_bits = 0
        self._count = 0 if is_new else None
        self._sampled = float("-inf")

    def read(self, byte_count: int, now: float) -> bool:
        """Take a reading. True if it gave a new sample of the rate."""
        if self._count is None:  # After a restart, silence is timed from the first reading.
            self._count, self.heard = byte_count, now
        before, self._count = self._count, byte_count
        self.bits = 8 * (byte_count - before if byte_count >= before else byte_count)
        if not self.bits:
            return False
        self.total_bits += self.bits
        self.gap, self.heard = now - self.heard, now
        if now < self._sampled + SHORTEST_SAMPLE_SECONDS:
            return False
        self._sampled = now
        return self.gauge.read(byte_count, now)

    def has_stopped(self, now: float) -> bool:
        return not self.bits and now - self.heard > IDLE_SECONDS

    def is_chatter(self, rate_bps: int, now: float) -> bool:
        """Whether it has had time to start, and has sent next to nothing of `rate_bps`."""
        age = now - self.started
        return age > FIRST_LOOK_SECONDS and self.total_bits < TRICKLE * rate_bps * age

    def is_streaming(self, rate_bps: int, poll_interval: float) -> bool:
        """Whether the last reading alone shows a stream, not a lone datagram."""
        return self.bits > TRICKLE * rate_bps * max(1.0, poll_interval)

    def is_steady(self, poll_interval: float) -> bool:
        """Whether the last reading and the one before both showed traffic."""
        return self.bits > 0 and self.gap <= 1.5 * max(1.0, poll_interval)
