"""The Ryu app: `osken-manager densecast.app`, `ryu-manager densecast.app` or `densecast run`."""
# ruff: noqa: E402

from __future__ import annotations

import signal

from densecast.service import signals

signals.catch(signal.SIGHUP)  # Before the other imports, which take a second.

import gc
import logging
import os
import socket
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import eventlet

from densecast.config import Config, load_config
from densecast.engine.timers import STEP_SECONDS
from densecast.inputs.errors import InputError
from densecast.openflow.ryu import App, event, hub, ofp
from densecast.openflow.transport import manager, neighbours
from densecast.openflow.transport.listener import listening_socket
from densecast.openflow.transport.switchboard import Batch, Switchboard
from densecast.service.alarm_log import AlarmLog
from densecast.service.clock import steady_clock
from densecast.service.garbage import Collector
from densecast.service.log import date_every_line, limit_repeats
from densecast.service.loop import Loop
from densecast.service.service import Service
from densecast.web.parts import parts_of
from densecast.web.server import serve

log = logging.getLogger("densecast")


class EventCall(event.EventBase):  # type: ignore[misc]
    """A call that waits its turn in Ryu's queue, so that it overtakes no reply that has arrived."""

    def __init__(self, call: Callable[[], None]) -> None:
        self.call = call


class Densecast(App):  # type: ignore[misc]
    """Runs the service in Ryu's queue, with the switches' sockets, a timer, signals and HTTP.

    Alone in its manager it also handles SIGTERM, dates the log, and times garbage collections.
    """

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._main = eventlet.getcurrent()
        self._shared = neighbours.has_other_apps()
        self._closed = self._stepping = False
        self._collector: Collector | None = None
        if not self._shared:
            gc.disable()  # Collections would double the time a large state takes.
            date_every_line()
        limit_repeats()
        path = Path(name) if (name := os.environ.get("DENSECAST_CONFIG")) else None
        try:
            config = load_config(path)
            self._listeners, self._tls = manager.open_listeners(config.openflow, self._shared)
            self._http_sockets = _http_sockets(config)
            self._service = Service(
                config, path, steady_clock(), time_of_day=time.time, shares_manager=self._shared
            )
        except InputError as error:
            print(error, file=sys.stderr)
            raise SystemExit(2) from None
        # From another thread: a handler that posted to its own full queue would never return.
        self._loop = Loop(self._service, self.events.empty, partial(hub.spawn, self._post))
        self._alarm_log = AlarmLog(partial(parts_of, self._service))
        self._switchboard = Switchboard(lambda batch: self._post(partial(self._receive, batch)))
        neighbours.supply_events()
        self.register_handler(EventCall, self._on_call)
        endpoint = next(iter(self._listeners))
        log.info("OpenFlow on %s, dashboard on http://%s/", endpoint, config.http.listen)

    def start(self) -> Any:
        """Start the app's threads, and return one for the manager to wait on."""
        super().start()
        for listener in self._listeners.values():
            hub.spawn(self._listen, listener)
        hub.spawn(self._switchboard.time_handshakes)
        dialler = manager.Dialler(self._switchboard.serve)
        if source := neighbours.event_source():
            source.controller = dialler
        for server in serve(self._service, self._http_sockets):
            server.link(lambda _: self._die("the HTTP server can no longer listen"))
        hub.spawn(self._keep_time)
        # Ryu's threads swallow a KeyboardInterrupt, which may leave a decision half made.
        if not self._shared or signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signals.catch(signal.SIGINT)
        if not self._shared:
            signals.catch(signal.SIGTERM)
            self._collector = Collector()
        return hub.spawn(self._switchboard.read)

    def close(self) -> None:
        # The turn is never given back, so that nothing uses the service once it is closed.
        if not self._closed:
            self._closed = True
            self._service.turn.acquire()
            self._service.close()

    def _listen(self, listener: socket.socket) -> None:
        try:
            self._switchboard.listen(listener, self._tls)
        except OSError as error:
            self._die(f"can no longer listen for switches: {error.strerror}")

    def _post(self, call: Callable[[], None]) -> None:
        self.send_event(self.name, EventCall(call))

    def _on_call(self, event: EventCall) -> None:
        event.call()

    def _receive(self, batch: Batch) -> None:
        self._switchboard.handled(batch)
        self._loop.dispatch(batch)

    def _step(self) -> None:
        self._stepping = False
        if signals.take(signal.SIGHUP):
            self._loop.reload()
        try:
            self._loop.step()
        except InputError as error:  # A standby finds that it can never use the database.
            self._die(str(error), status=2)
        with self._service.turn:
            self._alarm_log.step(self._service.engine.now)
        if self._collector:
            self._collector.step()

    def _keep_time(self) -> None:
        while not signals.take(signal.SIGINT, signal.SIGTERM):
            # Steps that piled up during a slow save would make switches seem long silent.
            if not self._stepping:
                self._stepping = True
                self._post(self._step)
            hub.sleep(STEP_SECONDS)
        self._exit(0)

    def _die(self, reason: str, status: int = 1) -> None:
        log.critical("%s; stopping", reason)
        self._exit(status)

    def _exit(self, status: int) -> None:
        """Have the manager close its apps, and end the process."""
        hub.spawn(eventlet.kill, self._main, SystemExit(status))


def _http_sockets(config: Config) -> list[socket.socket]:
    manager.check_http_address(config.http.listen)
    sockets = [listening_socket(config.http.listen, "http.listen")]
    # The lab's way out of its network namespace: a socket that was opened outside.
    if descriptor := os.environ.get("DENSECAST_HTTP_FD"):
        sockets.append(socket.socket(fileno=int(descriptor)))
    return sockets
