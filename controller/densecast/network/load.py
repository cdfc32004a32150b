"""From byte counters to rates, and from a port's rate to the traffic that is not ours."""

from __future__ import annotations

import math
from collections import deque
from statistics import median_low

from densecast.network.links import IGNORED_SHARE, Link

NOISE = 0.05
"""Port and flow counters are not read at one instant. This share of the streams' rate is noise."""

MEAN_NOISE = 0.3
"""The same for a switch that refreshes its counters seldom: no poll falls on a refresh."""


class RateGauge:
    """The recent rates of one counter."""

    __slots__ = ("_last", "samples")

    def __init__(self) -> None:
        self.samples: deque[float] = deque(maxlen=3)
        self._last: tuple[int, float] | None = None

    def read(self, byte_count: int, now: float) -> bool:
        """True if this gave a rate. A counter that was reset or wrapped gives none."""
        last, self._last = self._last, (byte_count, now)
        if last is None or byte_count < last[0] or now <= last[1]:
            return False
        self.samples.append(8 * (byte_count - last[0]) / (now - last[1]))
        return True

    @property
    def latest_bps(self) -> float:
        return self.samples[-1] if self.samples else 0.0

    @property
    def typical_bps(self) -> float:
        return median_low(self.samples) if self.samples else 0.0


class OtherTraffic:
    """What a port sends beyond the streams, smoothed by the median of three polls.

    A median follows a real change in two polls and ignores one odd reading, such as a flow counter
    that the switch updated late. An average would do neither.
    """

    __slots__ = ("_samples", "_streams_bps")

    def __init__(self, other_bps: int) -> None:
        self._samples = deque([float(other_bps)] * 2, maxlen=3)
        self._streams_bps = 0.0

    def update(
        self, link: Link, sent_bps: float, streams_bps: float, *, is_mean: bool = False
    ) -> int | None:
        """The link's new figure, or None if the old one is near enough.

        A reading that `is_mean` covers several polls, so a large change needs no second one to
        confirm it. It may include streams that have since left the link.
        """
        before_bps, self._streams_bps = self._streams_bps, streams_bps
        ours_bps = max(before_bps, streams_bps) if is_mean else streams_bps
        beyond_bps, noise = sent_bps - ours_bps, MEAN_NOISE if is_mean else NOISE
        sample_bps = beyond_bps if beyond_bps > noise * ours_bps else 0.0
        self._samples.append(sample_bps)
        if is_mean and not math.isclose(sample_bps, link.other_bps, rel_tol=MEAN_NOISE):
            self._samples.append(sample_bps)
        other_bps = round(sorted(self._samples)[1])
        step_bps = IGNORED_SHARE * link.capacity_bps
        if other_bps <= step_bps:
            return 0 if link.other_bps else None
        return other_bps if abs(other_bps - link.other_bps) > step_bps else None


class Increase:
    """How much a counter has grown since it was last read. Changing a meter restarts its own."""

    __slots__ = ("_last",)

    def __init__(self) -> None:
        self._last = 0

    def read(self, count: int) -> int:
        last, self._last = self._last, count
        return count - last if count >= last else count
