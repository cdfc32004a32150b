"""One switch's end of the OpenFlow channel: bytes in, bytes out."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from emulation.pipeline import Pipeline, Refusal, actions

HELLO, ERROR, ECHO, FEATURES, PACKET_IN, PORT_STATUS, PACKET_OUT = 0, 1, 2, 5, 10, 12, 13
FLOW_MOD, GROUP_MOD, MULTIPART, BARRIER, METER_MOD = 14, 15, 18, 20, 29
CHANGES = (FLOW_MOD, GROUP_MOD, METER_MOD)
_HEADER = struct.Struct("!BBHI")
_UNSUPPORTED = 2**64 - 1


@dataclass
class PortState:
    up: bool = True
    speed_kbps: int = 10_000_000
    sent: int = 0
    received: int = 0


class Switch:
    """What it has to say gathers in `outbox`. `emit` gets each frame that it is told to send."""

    def __init__(self, id: int, emit: Callable[[int, int, bytes], None]) -> None:
        self.id = id
        self.ports: dict[int, PortState] = {}
        self.pipeline = Pipeline()
        self.inbox, self.outbox = bytearray(), bytearray()
        self.heard: Counter[int] = Counter()
        self.ignored: set[int] = set()
        self.entries_per_reply = 200
        self.counter: Callable[[int], int | None] = lambda octets: octets
        self._emit = emit

    def say(self, kind: int, body: bytes = b"", xid: int = 0) -> None:
        self.outbox += _HEADER.pack(4, kind, 8 + len(body), xid) + body

    def packet_in(self, port: int, frame: bytes) -> None:
        match = struct.pack("!HHII4x", 1, 12, 0x80000004, port)
        self.say(
            PACKET_IN,
            struct.pack("!IHBBQ", 2**32 - 1, len(frame), 1, 0, 0) + match + b"\0\0" + frame,
        )

    def announce(self, port: int) -> None:
        self.say(PORT_STATUS, b"\x02" + bytes(7) + self._description(port))

    def step(self) -> int | None:
        """Act on the next whole message of `inbox`, and return its type."""
        if len(self.inbox) < 8 or len(self.inbox) < self.inbox[2] << 8 | self.inbox[3]:
            return None
        _, kind, length, xid = _HEADER.unpack_from(self.inbox)
        message = bytes(self.inbox[:length])
        del self.inbox[:length]
        self.heard[kind] += 1
        try:
            if kind not in self.ignored:
                self._handle(kind, xid, message[8:])
        except Refusal as refusal:
            self.say(ERROR, struct.pack("!HH", *refusal.args) + message[:64], xid)
        return int(kind)

    def _handle(self, kind: int, xid: int, body: bytes) -> None:
        if kind in (ECHO, BARRIER):
            self.say(kind + 1, body, xid)
        elif kind == FLOW_MOD:
            self.pipeline.flow_mod(body)
        elif kind == GROUP_MOD:
            self.pipeline.group_mod(body)
        elif kind == METER_MOD:
            self.pipeline.meter_mod(body)
        elif kind == FEATURES:
            self.say(kind + 1, struct.pack("!QIBB2xII", self.id, 0, 254, 0, 0xF, 0), xid)
        elif kind == PACKET_OUT:
            end = 16 + (body[8] << 8 | body[9])
            for _, port in actions(body[16:end]):
                self._emit(self.id, port, body[end:])
        elif kind == MULTIPART:
            entries, size = list(self._entries(body[1], body[8:])), self.entries_per_reply
            for at in range(0, len(entries) or 1, size):
                start = struct.pack("!HH4x", body[1], at + size < len(entries))
                self.say(kind + 1, start + b"".join(entries[at : at + size]), xid)

    def _entries(self, subject: int, request: bytes) -> Iterator[bytes]:
        pipeline = self.pipeline
        if subject == 1:
            yield from self._flows(*struct.unpack_from("!B15xQQ", request))
        elif subject == 4:
            for number, port in self.ports.items():
                octets = self._counted(port.received), self._counted(port.sent)
                yield struct.pack("!I20xQQ72x", number, *octets)
        elif subject in (7, 10):
            held = pipeline.groups if subject == 7 else pipeline.meters
            yield from (struct.pack("!H", 2 + len(body)) + body for body in held.values())
        elif subject == 8 and pipeline.room.get("group") != 0:
            yield struct.pack("!III28x", 1, 0, 2**16)
        elif subject == 11 and pipeline.room.get("meter") != 0:
            yield struct.pack("!IIIBB2x", 2**16, 2, 0xF, 1, 0)
        elif subject == 13:
            yield from map(self._description, self.ports)
        else:
            raise Refusal(1, 2)

    def _flows(self, wanted: int, cookie: int, mask: int) -> Iterator[bytes]:
        for number, table in self.pipeline.tables.items():
            for (priority, _), flow in table.items() if wanted in (number, 0xFF) else ():
                if not (flow.cookie ^ cookie) & mask:
                    rest, octets = flow.match + flow.instructions, self._counted(flow.octets)
                    start = 48 + len(rest), number, priority, flow.cookie, octets
                    yield struct.pack("!HB9xH10xQ8xQ", *start) + rest

    def _counted(self, octets: int) -> int:
        reading = self.counter(octets)
        return _UNSUPPORTED if reading is None else reading

    def _description(self, number: int) -> bytes:
        port, name = self.ports[number], f"s{self.id}-eth{number}".encode()
        mac = struct.pack("!HHH", 0x0600, self.id, number)
        return struct.pack("!I4x6s2x16s4xI16xI4x", number, mac, name, not port.up, port.speed_kbps)
