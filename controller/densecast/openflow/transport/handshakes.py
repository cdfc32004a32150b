"""Bounding the connections that have not yet shown themselves to be switches."""

from __future__ import annotations

import logging
import resource

from densecast.openflow.connection import SwitchConnection

log = logging.getLogger("densecast.peers")

TICK_SECONDS = 0.1
"""Handshakes are timed in ticks, which do not pass while the controller is busy or hangs."""

DEADLINE_TICKS = 100
CROWDED_DEADLINE_TICKS = 10
"""The time for a handshake, and the time while all places are taken and none has come free. A crowd
that is getting through is only a large network that connects at once."""

MOST_AT_ONCE = 512


class Handshakes:
    """Counts the handshakes that are under way, and closes those that take too long."""

    def __init__(self) -> None:
        descriptors, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._most = min(MOST_AT_ONCE, descriptors // 4) if descriptors > 0 else MOST_AT_ONCE
        self._began: dict[SwitchConnection, int] = {}
        self._ticks = self._last_finished = 0

    @property
    def is_full(self) -> bool:
        return len(self._began) >= self._most

    def begin(self, connection: SwitchConnection) -> None:
        self._began[connection] = self._ticks

    def finish(self, connection: SwitchConnection) -> None:
        if self._began.pop(connection, None) is not None:
            self._last_finished = self._ticks

    def tick(self) -> None:
        """Let a tick pass, and close the connections whose handshakes are overdue."""
        self._ticks += 1
        stuck = self._ticks > self._last_finished + CROWDED_DEADLINE_TICKS
        allowed = CROWDED_DEADLINE_TICKS if stuck and self.is_full else DEADLINE_TICKS
        for connection, began in list(self._began.items()):
            if self._ticks > began + allowed:
                del self._began[connection]
                log.warning("dropped %s, which did not finish its handshake", connection.host)
                connection.close()
