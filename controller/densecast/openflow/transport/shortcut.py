"""A shorter way between the switches' sockets and the app, for the messages that come all the time.

Ryu reads each message with two system calls, parses all of it, and queues an event for it. Here
one thread reads every switch in turn, and the common messages of all go to the app in batches. Ryu
still makes the handshake and gets every other message, in order, once it has been screened. When
other apps share the manager, Ryu gets every message that it can read.
"""

from __future__ import annotations

import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, Union

from eventlet.event import Event
from eventlet.greenio import GreenSocket
from eventlet.hubs import get_hub

from densecast.openflow.roles.messages import RoleReply, read_role_reply
from densecast.openflow.ryu import controller, handler, hub, ofp
from densecast.openflow.transport.screening import Damaged, Endless, screen
from densecast.openflow.wire import incoming

log = logging.getLogger("densecast.peers")

Message = Union[incoming.Message, RoleReply]

MOST_IN_A_TURN = 16
"""Keeps a switch that floods the controller from holding up the others."""

MOST_IN_A_BATCH = 256
MOST_UNHANDLED = 1024
"""With more messages than this in the app's queue, no further round of reading starts."""

_HEADER = 8
_READ_BYTES = 2**16


def read(datapath: Any, data: bytes) -> Message | None:
    """Read one whole message from a switch, if it is of a common kind."""
    if data[0] != ofp.OFP_VERSION:
        return None
    return incoming.read(datapath, data) or read_role_reply(datapath, data)


class _Sleeper(NamedTuple):
    """A switch's own thread: what it reads, the event that wakes it, and eventlet's watch on it."""

    sieve: Sieve
    awake: Any
    listener: Any


class Reader:
    """Reads switches on behalf of their own threads, which sleep until a message is Ryu's.

    `post` queues a batch for the app, which calls `handled` when it takes that up. If the
    manager is `shared` with other apps, they need Ryu's events for the common messages too.
    """

    def __init__(self, post: Callable[[list[Message]], None], shared: bool = False) -> None:
        self.shared = shared
        self._post = post
        self._sleeping: dict[int, _Sleeper] = {}
        self._ready: dict[int, None] = {}
        self._unhandled = 0
        self._has_work = hub.Event()

    def deliver(self, batch: list[Message]) -> None:
        self._unhandled += len(batch)
        self._post(batch)

    def handled(self, batch: list[Message]) -> None:
        self._unhandled -= len(batch)
        if self._ready:
            self._has_work.set()

    def run(self) -> None:
        """Give each switch that has something to say a turn, round after round."""
        while True:
            if self._ready and self._unhandled <= MOST_UNHANDLED:
                self._round()
            else:
                self._has_work.clear()
                self._has_work.wait()

    def wait_for_ryus(self, sieve: Sieve) -> bytes:
        """Read a switch until a message is Ryu's, and return that. Empty at the end."""
        number, awake, loop = sieve.fileno(), Event(), get_hub()
        listener = loop.add(loop.READ, number, self._note_ready, awake.send_exception, lambda: None)
        self._sleeping[number] = _Sleeper(sieve, awake, listener)
        try:
            return bytes(awake.wait())
        finally:
            self._release(number)

    def _note_ready(self, number: int) -> None:
        self._ready[number] = None
        if self._unhandled <= MOST_UNHANDLED:
            self._has_work.set()

    def _round(self) -> None:
        """Take one turn at each socket that is ready."""
        ready, self._ready = self._ready, {}
        messages: list[Message] = []
        wakings = []
        for number in filter(self._sleeping.__contains__, ready):
            sieve, awake, _ = self._sleeping[number]
            if (ryus := sieve.take_turn(messages)) is not None:
                self._release(number)
                wakings.append((awake, ryus))
            elif sieve.has_message:
                self._ready[number] = None
        for first in range(0, len(messages), MOST_IN_A_BATCH):
            self.deliver(messages[first : first + MOST_IN_A_BATCH])
        for awake, ryus in wakings:  # Only now, so that no message overtakes an earlier one.
            awake.send(ryus)

    def _release(self, number: int) -> None:
        if sleeper := self._sleeping.pop(number, None):
            get_hub().remove(sleeper.listener)


class Sieve:
    """Wraps a switch's socket: `recv` sends common messages to the app, and returns the rest."""

    def __init__(self, datapath: Any, reader: Reader) -> None:
        self._socket = datapath.socket
        self._datapath = datapath
        self._reader = reader
        self._data, self._at = b"", 0
        self.plain = self._socket.fd if type(self._socket) is GreenSocket else None
        """The socket itself, which never blocks. None under TLS, which the reader cannot read."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    @property
    def has_message(self) -> bool:
        """Whether a whole message has been read from the socket and not yet passed on."""
        return self._end() <= len(self._data)

    def recv(self, _size: int) -> bytes:
        """Wait for the next message that is Ryu's, and return all of it. Empty at the end."""
        while True:
            batch: list[Message] = []
            ryus = self._sift(batch)
            if batch:
                self._reader.deliver(batch)
            if ryus is not None:
                return ryus
            if not batch:
                if self.plain is not None:
                    return self._reader.wait_for_ryus(self)
                if not self._read(self._socket):
                    return b""

    def take_turn(self, batch: list[Message]) -> bytes | None:
        """Add some common messages to a batch. Returns what `recv` should, if that has come."""
        try:
            if not (self.has_message or self._read(self.plain)):
                return b""
        except BlockingIOError:
            return None
        except OSError:
            return b""
        return self._sift(batch)

    def _read(self, source: Any) -> bool:
        """Take what has arrived. False at the end."""
        data = source.recv(_READ_BYTES)
        self._data, self._at = self._data[self._at :] + data, 0
        return bool(data)

    def _end(self) -> int:
        """Where the next message ends, as far as is known."""
        data, at = self._data, self._at
        whole_header = at + _HEADER <= len(data)
        return at + (max(_HEADER, data[at + 2] << 8 | data[at + 3]) if whole_header else _HEADER)

    def _sift(self, batch: list[Message]) -> bytes | None:
        """Add a turn's messages to a batch, up to the first that is Ryu's, which is returned.

        A damaged message is skipped. One in the handshake, or one that would have hung Ryu's
        parser, ends the connection.
        """
        data, datapath, shared = self._data, self._datapath, self._reader.shared
        ready = datapath.state == handler.MAIN_DISPATCHER
        for _ in range(MOST_IN_A_TURN):
            if (end := self._end()) > len(data):
                break
            self._at, whole = end, data[self._at : end]
            message = read(datapath, whole) if ready else None
            if message and not shared:
                batch.append(message)
                continue
            try:
                screen(datapath, whole, in_handshake=not ready)
            except Damaged as damage:
                if message:
                    batch.append(message)
                elif ready and not isinstance(damage, Endless):
                    log.warning("ignored %s, from %s", damage, address_of(datapath))
                else:
                    log.warning("dropped %s, which sent %s", address_of(datapath), damage)
                    return b""
            else:
                return whole
        return None


def address_of(datapath: Any) -> str:
    return ":".join(map(str, datapath.address[:2]))


class Datapath(controller.Datapath):  # type: ignore[misc]
    """Ryu's connection to a switch, reading through a `Sieve` and writing at once where it can.

    It calls `on_ready` when its handshake is done.
    """

    def __init__(
        self, connected: Any, address: Any, reader: Reader, on_ready: Callable[[], None]
    ) -> None:
        self._on_ready = on_ready
        super().__init__(connected, address)
        self.socket = Sieve(self, reader)

    def set_state(self, state: str) -> None:
        if state == handler.MAIN_DISPATCHER:
            self._on_ready()
        super().set_state(state)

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
