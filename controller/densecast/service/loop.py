"""The order of the controller's work: which events share a flush, and when long work goes on."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

from densecast.inputs.errors import InputError
from densecast.openflow.connection import Event, SwitchConnection
from densecast.service.service import Service

log = logging.getLogger("densecast")

MOST_BATCHED = 1024
"""Messages that may share one transaction and one round of barriers, when they come in a burst."""


class Loop:
    """Drives a service from a queue of events, which its caller owns.

    `is_idle` says whether that queue is empty, and `post` puts a call at its end.
    """

    def __init__(
        self,
        service: Service,
        is_idle: Callable[[], bool],
        post: Callable[[Callable[[], None]], None],
    ) -> None:
        self._service = service
        self._is_idle = is_idle
        self._post = post
        self._batched = 0
        self._resuming = False

    def dispatch(self, events: Sequence[tuple[SwitchConnection, Event]]) -> None:
        """Hand over switches' events, and flush unless more are waiting."""
        with self._service.turn:
            self._service.wake()
            for connection, event in events:
                try:
                    self._service.roles.receive(connection, event)
                except Exception:
                    log.exception("failed to handle a message from switch %s", connection.id)
                self._service.keep_lock()  # Reading a batch of large switches takes seconds.
            self._batched += len(events)
            if self._is_idle() or self._batched >= MOST_BATCHED:
                self._service.flush()
                self._flushed()

    def step(self) -> None:
        """Run the timers."""
        with self._service.turn:
            self._catch_up()
            self._service.step()
            self._flushed()

    def reload(self) -> None:
        """Apply the configuration file again. The service logs what is wrong with a bad one."""
        with self._service.turn, suppress(InputError):
            self._service.wake()
            self._service.reload()

    def _resume(self) -> None:
        with self._service.turn:
            self._resuming = False
            self._catch_up()
            self._service.resume()
            self._service.flush()
            self._flushed()

    def _catch_up(self) -> None:
        """Get ready for work of the controller's own, which must hold up no switch's event."""
        self._service.wake()
        if self._batched and self._service.unfinished:
            self._service.flush()

    def _flushed(self) -> None:
        """Begin a new batch, and queue the next slice of a long repair behind what is waiting."""
        self._batched = 0
        if self._service.unfinished and not self._resuming:
            self._resuming = True
            self._post(self._resume)
