"""A shorter way between a switch's socket and the app, for the messages that come all the time.

Ryu reads each message with two system calls, parses all of it, and queues an event for it. Here
one read takes all that has arrived, and common messages go to the app in batches. Ryu still makes
the handshake and gets every other message, in order.
"""

from __future__ import annotations

import socket
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from eventlet.greenio import GreenSocket
from eventlet.hubs import trampoline

from densecast.openflow import incoming
from densecast.openflow.incoming import Message
from densecast.openflow.ryu import controller, handler, ofp

MOST_IN_A_BATCH = 16
"""Keeps a switch that floods the controller from filling the app's queue with much work."""

_HEADER = 8
_READ_BYTES = 2**16

Deliver = Callable[[list[Message]], None]


def install(deliver: Deliver) -> None:
    """Make Ryu serve its connections through the shortcut. Call before it starts to listen."""

    def serve(connected: Any, address: Any) -> None:
        with closing(Datapath(connected, address, deliver)) as datapath:
            datapath.serve()

    controller.datapath_connection_factory = serve


class Sieve:
    """Wraps a switch's socket: `recv` hands common messages to `deliver`, and returns the rest."""

    def __init__(self, datapath: Any, deliver: Deliver) -> None:
        self._socket = datapath.socket
        self._datapath = datapath
        self._deliver = deliver
        self._data, self._at = b"", 0
        self.plain = self._socket.fd if type(self._socket) is GreenSocket else None
        """The socket itself, which never blocks. None under TLS."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def recv(self, _size: int) -> bytes:
        """Wait for the next message that is Ryu's, and return all of it. Empty at the end."""
        while True:
            if message := self._sift():
                return message
            data = self._read()
            if not data:
                return b""
            self._data, self._at = self._data[self._at :] + data, 0

    def _read(self) -> bytes:
        while self.plain is not None:
            trampoline(self.plain, read=True)  # Waiting first gives other switches their turn.
            with suppress(BlockingIOError):
                return bytes(self.plain.recv(_READ_BYTES))
        return bytes(self._socket.recv(_READ_BYTES))

    def _sift(self) -> bytes | None:
        """Deliver the whole messages that have been read, up to the first that is Ryu's."""
        data, datapath, other = self._data, self._datapath, None
        ready = datapath.state == handler.MAIN_DISPATCHER
        batch: list[Message] = []
        while other is None and (at := self._at) + _HEADER <= len(data):
            end = at + max(_HEADER, data[at + 2] << 8 | data[at + 3])
            if end > len(data):
                break
            self._at, whole = end, data[at:end]
            message = ready and whole[0] == ofp.OFP_VERSION and incoming.read(datapath, whole)
            if not message:
                other = whole
            elif len(batch) < MOST_IN_A_BATCH:
                batch.append(message)
            else:
                self._deliver(batch)
                batch = [message]
        if batch:
            self._deliver(batch)
        return other


class Datapath(controller.Datapath):  # type: ignore[misc]
    """Ryu's connection to a switch, reading through a `Sieve` and writing at once where it can."""

    def __init__(self, connected: Any, address: Any, deliver: Deliver) -> None:
        super().__init__(connected, address)
        self.socket = Sieve(self, deliver)

    def send(self, buf: bytes, close_socket: bool = False) -> bool:
        """Write to the socket if Ryu's sender is idle, and queue for it whatever does not fit."""
        queue, plain = self.send_q, self.socket.plain
        if plain and queue is not None and queue.getting() and queue.empty() and not close_socket:
            with suppress(OSError):  # Ryu's sender waits for room, or finds the same fault.
                buf = buf[plain.send(buf) :]
            if not buf:
                return True
        return bool(super().send(buf, close_socket))

    def close(self) -> None:
        """Close as Ryu does, and wake the reader, which has no timeout."""
        super().close()
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
