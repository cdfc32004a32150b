"""The Ryu app: `osken-manager densecast.app`, `ryu-manager densecast.app` or `densecast run`."""

from __future__ import annotations

import gc
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from densecast.config import load_config
from densecast.engine.timers import STEP_SECONDS
from densecast.inputs.errors import InputError
from densecast.openflow.fabric import Fabric
from densecast.openflow.handlers import Handlers
from densecast.openflow.listener import configure_listener, listening_socket
from densecast.openflow.ryu import app_manager, event, hub
from densecast.service.service import Service, steady_clock
from densecast.web.server import serve

log = logging.getLogger("densecast")

MOST_BATCHED = 1024
"""Messages that may share one transaction and one round of barriers, when they come in a burst."""

GC_THRESHOLDS = (20_000, 4, 50)
"""A batch's messages are gone before a collection sees them. Collections of the young are short,
and a full one, which stops everything, comes only after five million new objects."""


class EventStep(event.EventBase):  # type: ignore[misc]
    """Asks for a step. It waits in Ryu's queue, so that no timer overtakes an arrived reply."""


class EventResume(event.EventBase):  # type: ignore[misc]
    """Asks for the next slice of a long repair, after the events that are already waiting."""


class Densecast(Handlers):
    """Runs the service on Ryu's events, with a timer, signals and the HTTP server."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        gc.disable()  # Until `start`: collections would double the time that a large state takes.
        path = Path(name) if (name := os.environ.get("DENSECAST_CONFIG")) else None
        try:
            config = load_config(path)
            endpoint = configure_listener(config.openflow)
            self._listeners = [listening_socket(config.http.listen, "http.listen")]
            self._service = Service(config, path, steady_clock())
        except InputError as error:
            print(error, file=sys.stderr)
            raise SystemExit(2) from None
        # The lab's way out of its network namespace: a socket that was opened outside.
        if descriptor := os.environ.get("DENSECAST_HTTP_FD"):
            self._listeners.append(socket.socket(fileno=int(descriptor)))
        self._batched = 0
        self._closed = self._resuming = self._stepping = False
        self._signals: set[int] = set()
        self.register_handler(EventStep, self._on_step)
        self.register_handler(EventResume, self._on_resume)
        log.info("OpenFlow on %s, dashboard on http://%s/", endpoint, config.http.listen)

    def start(self) -> None:
        super().start()
        for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _: self._signals.add(number))
        serve(self._service, self._listeners)
        hub.spawn(self._keep_time)
        gc.freeze()  # Full collections need not walk the libraries and the loaded state again.
        gc.set_threshold(*GC_THRESHOLDS)
        gc.enable()

    def close(self) -> None:
        # The turn is never given back, so that nothing uses the service once it is closed.
        if not self._closed:
            self._closed = True
            self._service.turn.acquire()
            self._service.close()

    def dispatch(self, method: Callable[[Fabric, Any], None], argument: Any) -> None:
        """Hand a switch's event to the fabric, and flush unless more events are waiting."""
        with self._service.turn:
            self._service.wake()
            method(self._service.fabric, argument)
            self._batched += len(argument) if isinstance(argument, list) else 1
            if self.events.empty() or self._batched >= MOST_BATCHED:
                self._batched = 0
                self._service.flush()
                self._resume_soon()

    def _on_step(self, _: EventStep) -> None:
        with self._service.turn:
            self._stepping = False
            self._service.wake()
            if signal.SIGHUP in self._signals:
                self._signals.remove(signal.SIGHUP)
                with suppress(InputError):
                    self._service.reload()
            self._service.step()
            self._resume_soon()

    def _on_resume(self, _: EventResume) -> None:
        with self._service.turn:
            self._resuming = False
            self._service.wake()
            self._service.engine.resume()
            self._service.flush()
            self._resume_soon()

    def _resume_soon(self) -> None:
        if self._service.engine.unfinished and not self._resuming:
            self._resuming = True
            # From another thread: a handler that posted to its own full queue would never return.
            hub.spawn(self.send_event, self.name, EventResume())

    def _keep_time(self) -> None:
        while self._signals <= {signal.SIGHUP}:
            # Steps that piled up during a slow save would make switches seem long silent.
            if not self._stepping:
                self._stepping = True
                self.send_event(self.name, EventStep())
            hub.sleep(STEP_SECONDS)
        app_manager.AppManager.get_instance().close()
