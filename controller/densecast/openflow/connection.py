"""One OpenFlow 1.3 connection to a switch, with no I/O: bytes in; messages and bytes out."""

from __future__ import annotations

import struct
from collections.abc import Callable
from enum import Enum, auto
from typing import Union

from densecast.network.ports import PortDescription
from densecast.openflow.ryu import ofp
from densecast.openflow.wire import incoming
from densecast.openflow.wire.errors import Cause
from densecast.openflow.wire.packed import HEADER, Packed
from densecast.openflow.wire.ports import PORT_LIST, read_ports
from densecast.openflow.wire.questions import UNREADABLE

MOST_UNSENT = 2**20
"""Bytes held for a switch that does not read, beyond which whatever can be lost is dropped."""

_INCOMPATIBLE = Packed(
    ofp.OFPT_ERROR,
    struct.pack("!HH", ofp.OFPET_HELLO_FAILED, ofp.OFPHFC_INCOMPATIBLE) + b"needs OpenFlow 1.3",
)


class Phase(Enum):
    """How far a connection has come. The first three name what its handshake waits for."""

    HELLO = auto()
    FEATURES = auto()
    PORTS = auto()
    OPEN = auto()
    CLOSED = auto()


Event = Union[incoming.Message, Phase]
"""A switch's message, or the news that its connection is now `OPEN` or `CLOSED`."""


class Damaged(Exception):
    """A message that cannot be read. Its text says what was sent."""


class WrongVersion(Damaged):
    """The peer does not offer OpenFlow 1.3."""


class SwitchConnection:
    """Makes the handshake, answers echoes, keeps the list of ports, and reads each message.

    Whoever has the socket calls `greet`, and then gives `split` what arrives and `read` each
    message. It sends what is in `outgoing`, and hangs up once the phase is `CLOSED`. `on_output`
    is called when there is either of those to do.
    """

    def __init__(self, host: str, port: int, on_output: Callable[[], None] = lambda: None) -> None:
        self.host, self.address = host, f"{host}:{port}"
        self.phase = Phase.HELLO
        self.id = self.n_tables = self.auxiliary_id = 0
        self.ports: dict[int, PortDescription] = {}
        self.outgoing = bytearray()
        self._on_output = on_output
        self._unread = bytearray()
        self._xid = 0

    @property
    def congested(self) -> bool:
        return len(self.outgoing) > MOST_UNSENT

    def next_xid(self) -> int:
        self._xid = (self._xid + 1) % 2**32
        return self._xid

    def greet(self) -> None:
        self.send(Packed(ofp.OFPT_HELLO))

    def send(self, message: Packed) -> int:
        """Send a message, and return its transaction id."""
        self.write(message.framed(xid := self.next_xid()))
        return xid

    def write(self, messages: bytes) -> None:
        """Send whole messages that already have their transaction ids."""
        if self.phase is not Phase.CLOSED:
            self.outgoing += messages
            self._on_output()

    def close(self) -> None:
        if self.phase is not Phase.CLOSED:
            self.phase = Phase.CLOSED
            self._on_output()

    def split(self, arrived: bytes = b"", most: int | None = None) -> list[bytes]:
        """Take bytes, and return the whole messages. Any beyond `most` wait for the next call."""
        messages: list[bytes] = []
        unread = self._unread
        unread += arrived
        while len(unread) >= HEADER.size and len(messages) != most:
            length = max(HEADER.size, unread[2] << 8 | unread[3])
            if length > len(unread):
                break
            messages.append(bytes(unread[:length]))
            del unread[:length]
        return messages

    def read(self, data: bytes) -> Event | None:
        """Act on one whole message, and return what the controller should hear of it.

        Raises `Damaged` for a bad one, which also closes the connection if it is not yet open.
        """
        try:
            return None if self.phase is Phase.CLOSED else self._act_on(data)
        except Damaged:
            if self.phase is not Phase.OPEN:
                self.close()
            raise

    def _act_on(self, data: bytes) -> Event | None:
        version, kind, length, xid = HEADER.unpack_from(data)
        if version != ofp.OFP_VERSION and kind != ofp.OFPT_HELLO:
            raise Damaged(f"a message that is not OpenFlow 1.3 (version {version})")
        if length != len(data):
            raise Damaged(f"a message of length {length}")
        if kind == ofp.OFPT_ECHO_REQUEST and not self.congested:
            self.write(Packed(ofp.OFPT_ECHO_REPLY, data[HEADER.size :]).framed(xid))
        try:
            message = incoming.read(data)
            if self.phase is not Phase.OPEN:
                return self._shake_hands(kind, data, message)
        except UNREADABLE as error:
            raise Damaged(f"a message of type {kind} that cannot be read") from error
        if isinstance(message, incoming.PortStatus):
            if message.is_removed:
                self.ports.pop(message.port.number, None)
            else:
                self.ports[message.port.number] = message.port
        return message

    def _shake_hands(self, kind: int, data: bytes, message: Event | None) -> Phase | None:
        """Take the handshake a step on, if this is the message that it waits for."""
        if self.phase is Phase.HELLO and kind == ofp.OFPT_HELLO:
            if not incoming.offers_our_version(data):
                self.send(_INCOMPATIBLE)
                raise WrongVersion
            self.phase = Phase.FEATURES
            self.send(Packed(ofp.OFPT_FEATURES_REQUEST))
        elif isinstance(message, incoming.ErrorReply) and message.error.cause is Cause.BAD_VERSION:
            raise WrongVersion
        elif self.phase is Phase.FEATURES and kind == ofp.OFPT_FEATURES_REPLY:
            self.id, self.n_tables, self.auxiliary_id = struct.unpack_from("!8xQ4xBB10x", data)
            self.phase = Phase.PORTS
            self.send(PORT_LIST)
        elif (
            self.phase is Phase.PORTS
            and isinstance(message, incoming.ReplyPart)
            and message.subject == ofp.OFPMP_PORT_DESC
        ):
            self.ports |= {port.number: port for port in read_ports(message.body)}
            if message.is_last:
                self.phase = Phase.OPEN
                return self.phase
        return None
