"""The switches' sockets, under eventlet. One thread reads them all, and none ever blocks."""

from __future__ import annotations

import logging
import socket
import ssl
from collections.abc import Callable
from typing import Any

from eventlet.hubs import get_hub, trampoline

from densecast.openflow.connection import Damaged, Event, Phase, SwitchConnection, WrongVersion
from densecast.openflow.ryu import controller, hub
from densecast.openflow.transport.handshakes import TICK_SECONDS, Handshakes
from densecast.openflow.transport.listener import accept
from densecast.openflow.transport.neighbours import Datapath, event_source

log = logging.getLogger("densecast.peers")

Batch = list[tuple[SwitchConnection, Event]]

MOST_IN_A_TURN = 16
"""Keeps a switch that floods the controller from holding up the others."""

MOST_IN_A_BATCH = 256
MOST_UNHANDLED = 1024
"""With more messages than this in the app's queue, no further round of reading starts."""

_READ_BYTES = 2**16
_WOULD_BLOCK = BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError


class Switchboard:
    """Reads each switch in turn, and hands the app their events in batches.

    `post` queues a batch for the app, which calls `handled` when it takes that up.
    """

    def __init__(self, post: Callable[[Batch], None]) -> None:
        self._post = post
        self._handshakes = Handshakes()
        self._ready: dict[_Plug, None] = {}
        self._unhandled = 0
        self._has_work = hub.Event()

    def listen(self, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        """Take connections, while there is room for their handshakes, until the listener fails."""
        while True:
            connected, address = accept(listener)
            try:
                if tls:
                    connected = tls.wrap_socket(
                        connected, server_side=True, do_handshake_on_connect=False
                    )
                self._plug_in(connected, address)
            except OSError as error:
                log.warning("lost the connection from %s at once: %s", address[0], error)
                connected.close()
            while self._handshakes.is_full:
                hub.sleep(TICK_SECONDS / 10)

    def serve(self, connected: socket.socket, address: Any) -> None:
        """Take a socket that is connected to a switch, and return when that has ended."""
        self._plug_in(connected, address).unplugged.wait()

    def handled(self, batch: Batch) -> None:
        self._unhandled -= len(batch)
        if self._ready:
            self._has_work.set()

    def read(self) -> None:
        """Give each switch that has something to say a turn, round after round, for ever."""
        while True:
            if self._ready and self._unhandled <= MOST_UNHANDLED:
                self._round()
            else:
                self._has_work.clear()
                self._has_work.wait()

    def time_handshakes(self) -> None:
        while True:
            hub.sleep(TICK_SECONDS)
            self._handshakes.tick()

    def _plug_in(self, connected: socket.socket, address: Any) -> _Plug:
        plug = _Plug(connected, address, self._note_ready)
        self._handshakes.begin(plug.connection)
        return plug

    def _note_ready(self, plug: _Plug) -> None:
        self._ready[plug] = None
        if self._unhandled <= MOST_UNHANDLED:
            self._has_work.set()

    def _round(self) -> None:
        ready, self._ready = self._ready, {}
        events: Batch = []
        for plug in ready:
            connection = plug.connection
            for event in plug.take_turn():
                events.append((connection, event))
                if isinstance(event, Phase):
                    self._handshakes.finish(connection)
        for first in range(0, len(events), MOST_IN_A_BATCH):
            batch = events[first : first + MOST_IN_A_BATCH]
            self._unhandled += len(batch)
            self._post(batch)


class _Plug:
    """Moves bytes between one socket and its connection. `note_ready` asks for a turn."""

    def __init__(
        self, connected: socket.socket, address: Any, note_ready: Callable[[_Plug], None]
    ) -> None:
        self.connection = SwitchConnection(address[0], address[1], self._on_output)
        self.unplugged = hub.Event()
        self._socket, self._note_ready = connected, note_ready
        self._drainer: Any = None
        self._datapath = Datapath(connected, address, self.connection) if event_source() else None
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connected.setblocking(False)
        loop = get_hub()
        self._watch = loop.add(
            loop.READ, connected.fileno(), lambda _: note_ready(self), lambda _: None, lambda: None
        )
        self._unsecured = connected if isinstance(connected, ssl.SSLSocket) else None
        if not self._unsecured:
            self.connection.greet()

    def take_turn(self) -> list[Event]:
        """Read a few messages, and return their events. Free the socket if that was the end."""
        events: list[Event] = []
        connection = self.connection
        if self.unplugged.is_set():
            return events
        try:
            messages = connection.split(most=MOST_IN_A_TURN) or self._receive()
            if len(messages) == MOST_IN_A_TURN:
                self._note_ready(self)
            for data in messages:
                if event := self._read(data):
                    events.append(event)
        except Exception:
            log.exception("dropped the connection from %s", connection.host)
            connection.close()
        if connection.phase is Phase.CLOSED:
            self._unplug()
            events.append(Phase.CLOSED)
        return events

    def _receive(self) -> list[bytes]:
        """Take what has arrived, and return the first whole messages."""
        try:
            if self._unsecured:
                self._unsecured.do_handshake()
                self._unsecured = None
                self.connection.greet()
            if arrived := self._socket.recv(_READ_BYTES):
                return self.connection.split(arrived, MOST_IN_A_TURN)
        except _WOULD_BLOCK:
            return []
        except OSError as error:
            if self._unsecured:
                host = self.connection.host
                log.warning("lost the connection from %s in the TLS handshake: %s", host, error)
        self.connection.close()
        return []

    def _read(self, data: bytes) -> Event | None:
        """Read a message, and pass it on to other apps. A bad one is logged."""
        connection, event = self.connection, None
        try:
            event = connection.read(data)
            if self._datapath:
                self._datapath.announce(data)
        except WrongVersion:
            text = "the switch at %s does not offer OpenFlow 1.3; enable it there"
            log.error(text, connection.address)
        except Damaged as damage:
            if connection.phase is Phase.CLOSED:
                log.warning("dropped %s, which sent %s", connection.address, damage)
            else:
                log.warning("ignored %s, from %s", damage, connection.address)
        return event

    def _on_output(self) -> None:
        if not (self._drainer or self._send()):
            self._drainer = hub.spawn(self._drain)
        if self.connection.phase is Phase.CLOSED:
            self._note_ready(self)

    def _send(self) -> bool:
        """Write what the socket has room for. False if bytes remain."""
        outgoing = self.connection.outgoing
        try:
            while outgoing:
                del outgoing[: self._socket.send(outgoing)]
        except _WOULD_BLOCK:
            return False
        except OSError:
            outgoing.clear()  # Reading finds the same fault, after what the switch has said.
        return True

    def _drain(self) -> None:
        """Write the rest as room comes, and give up on a switch that reads nothing for long."""
        patience = controller.CONF.socket_timeout
        try:
            while not self._send():
                trampoline(self._socket, write=True, timeout=patience, timeout_exc=TimeoutError)
        except TimeoutError:
            self.connection.close()
        self._drainer = None

    def _unplug(self) -> None:
        self.unplugged.set()
        get_hub().remove(self._watch)
        if self._drainer:
            hub.kill(self._drainer)
        self._socket.close()
        if self._datapath:
            self._datapath.close()
