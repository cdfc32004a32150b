"""The limit on packet-ins. One sender gets half of its port's, so it cannot crowd out the rest."""

from __future__ import annotations

from densecast.engine.clock import EngineClock
from densecast.engine.notices import Notices
from densecast.engine.settings import Settings
from densecast.network.links import Port

BURST_SECONDS = 1.0


class Throttle:
    """Allows each port `scale` times `limits.packet_ins_per_port` units of work a second.

    Each port and each sender has a token bucket. All that is kept of one is the time at which it
    will be full again.
    """

    def __init__(
        self, clock: EngineClock, settings: Settings, notices: Notices, scale: int = 1
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._scale = scale
        self._full_at: dict[Port | tuple[Port, bytes], float] = {}
        self._swept = self._clock.now

    def allows(self, port: Port, frame: bytes, work: float = 1) -> bool:
        """Charge for a frame. If its port or its sender is over the limit, count a drop instead."""
        full_at = max(self._full_at.get(port, 0.0), self._full_at.get((port, frame[6:12]), 0.0))
        if full_at >= self._clock.now + BURST_SECONDS:
            self._notices.drop("packet_ins_per_port", port)
            return False
        self.charge(port, frame, work)
        return True

    def charge(self, port: Port, frame: bytes, work: float) -> None:
        """Count work against a frame's port, and twice as much against its sender."""
        now = self._clock.now
        if now > self._swept + BURST_SECONDS:
            self._swept = now
            self._full_at = {key: time for key, time in self._full_at.items() if time > now}
        seconds = work / (self._scale * self._settings.config.limits.packet_ins_per_port)
        full_at, sender = self._full_at, (port, frame[6:12])
        full_at[port] = max(full_at.get(port, now), now) + seconds
        full_at[sender] = max(full_at.get(sender, now), now) + 2 * seconds
