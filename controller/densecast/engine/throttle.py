"""The limit on packet-ins. One sender gets half of its port's, so it cannot crowd out the rest."""

from __future__ import annotations

from collections.abc import Hashable

BURST_SECONDS = 1.0


class Throttle:
    """Token buckets, each kept as the time at which it will be full again."""

    def __init__(self) -> None:
        self._full_at: dict[Hashable, float] = {}

    def allows(self, port: Hashable, mac: bytes, now: float) -> bool:
        latest = now + BURST_SECONDS
        return self._full_at.get((port, mac), 0.0) < latest > self._full_at.get(port, 0.0)

    def charge(self, port: Hashable, mac: bytes, packets: int, per_second: int, now: float) -> None:
        for key, share in ((port, 1), ((port, mac), 2)):
            self._full_at[key] = (
                max(self._full_at.get(key, 0.0), now) + packets * share / per_second
            )

    def sweep(self, now: float) -> None:
        self._full_at = {key: time for key, time in self._full_at.items() if time > now}
