"""Bounding the connections that have not yet shown themselves to be switches."""

from __future__ import annotations

import logging
import resource
from collections.abc import Callable
from typing import Any

import eventlet

log = logging.getLogger("densecast.peers")

TICK_SECONDS = 0.1
"""Handshakes are timed in ticks, which do not pass while the controller is busy or hangs."""

DEADLINE_TICKS = 100
CROWDED_DEADLINE_TICKS = 10
"""The time for a handshake, and the time while all places are taken and none has come free. A crowd
that is getting through is only a large network that connects at once."""

MOST_AT_ONCE = 512


class Handshakes:
    """Runs each new connection on a green thread, and ends those that take too long."""

    def __init__(self) -> None:
        descriptors, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._most = min(MOST_AT_ONCE, descriptors // 4) if descriptors > 0 else MOST_AT_ONCE
        self._pending: dict[Any, tuple[int, Any]] = {}
        self._ticks = self._last_finished = 0

    def begin(self, serve: Callable[[Any, Any], None], connection: Any, address: Any) -> None:
        """Serve a connection, and return once there is room for another handshake."""

        def run() -> None:
            try:
                serve(connection, address)
            except OSError as error:
                what = "in the TLS handshake" if "ssl" in type(error).__module__ else "at once"
                log.warning("lost the connection from %s %s: %s", address[0], what, error)
            except Exception:
                log.exception("dropped the connection from %s", address[0])
            finally:
                self.finish()
                connection.close()

        self._pending[eventlet.spawn(run)] = self._ticks, address
        while len(self._pending) >= self._most:
            eventlet.sleep(TICK_SECONDS / 10)

    def finish(self) -> None:
        """Note that the handshake of the calling thread's connection is over."""
        if self._pending.pop(eventlet.getcurrent(), None):
            self._last_finished = self._ticks

    def watch(self) -> None:
        """End the handshakes that are overdue, for ever."""
        while True:
            eventlet.sleep(TICK_SECONDS)
            self._ticks += 1
            stuck = self._ticks > self._last_finished + CROWDED_DEADLINE_TICKS
            crowded = stuck and len(self._pending) >= self._most
            allowed = CROWDED_DEADLINE_TICKS if crowded else DEADLINE_TICKS
            for thread, (began, address) in list(self._pending.items()):
                if self._ticks > began + allowed and thread in self._pending:
                    del self._pending[thread]
                    log.warning("dropped %s, which did not finish its handshake", address[0])
                    thread.kill()
