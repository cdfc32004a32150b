"""One switch's end of the OpenFlow channel: bytes in, bytes out."""

from __future__ import annotations

import random
import struct
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from tests.emulator import frames, multipart
from tests.emulator.errors import Refusal
from tests.emulator.instructions import LOCAL, check_tags, read_actions
from tests.emulator.meters import Traffic
from tests.emulator.passage import Exit, Passage
from tests.emulator.pipeline import Flow, Pipeline

HELLO, ERROR, ECHO, FEATURES, PACKET_IN, FLOW_REMOVED, PORT_STATUS = 0, 1, 2, 5, 10, 11, 12
PACKET_OUT, FLOW_MOD, GROUP_MOD, MULTIPART, BARRIER, METER_MOD = 13, 14, 15, 18, 20, 29
CHANGES = (FLOW_MOD, GROUP_MOD, METER_MOD)
_HEADER = struct.Struct("!BBHI")
_LINK_DOWN, _LIVE = 1, 4


@dataclass
class PortState:
    up: bool = True
    live: bool = True
    speed_kbps: int = 10_000_000
    sent: int = 0
    received: int = 0


class Switch:
    """Reads messages from `inbox` and answers into `outbox`. `emit` gets each packet-out's frames.

    With a `shuffle`, it acts on the messages between two barriers in random order. With no `clock`
    its meters pass everything. Flow counters are refreshed every `flow_counter_lag` seconds, if
    set. `refusals` has the type of each message that it refused, and the error's type and code.
    """

    def __init__(
        self,
        id: int,
        emit: Callable[[int, int, list[Exit]], None],
        clock: Callable[[], float] | None = None,
        shuffle: random.Random | None = None,
    ) -> None:
        self.id, self.auxiliary_id = id, 0
        self.ports: dict[int, PortState] = {}
        self.pipeline = Pipeline()
        self.inbox, self.outbox = bytearray(), bytearray()
        self.heard: Counter[int] = Counter()
        self.ignored: set[int] = set()
        self.refused_statistics: set[int] = set()
        self.refusals: list[tuple[int, int, int]] = []
        self.entries_per_reply = 200
        self.counter: Callable[[int], int | None] = lambda octets: octets
        self.flow_counter_lag = 0.0
        self.shuffle = shuffle
        self._emit, self._clock = emit, clock
        self._taken: list[bytes] = []
        self._refreshed = 0.0

    @property
    def now(self) -> float:
        return self._clock() if self._clock else 0

    def say(self, kind: int, body: bytes = b"", xid: int = 0) -> None:
        self.outbox += _HEADER.pack(4, kind, 8 + len(body), xid) + body

    def hang_up(self) -> None:
        """Lose every message that is on its way, in either direction."""
        for messages in (self.inbox, self.outbox, self._taken):
            messages.clear()

    def packet_in(
        self, port: int, frame: bytes, flow: Flow | None = None, metadata: int = 0
    ) -> None:
        match = struct.pack("!HHII4x", 1, 12, 0x80000004, port)
        if metadata:
            match = struct.pack("!HHIIIQ", 1, 24, 0x80000004, port, 0x80000408, metadata)
        origin = (flow.table, flow.cookie) if flow else (0, 0)
        start = struct.pack("!IHBBQ", 2**32 - 1, len(frame), 1, *origin)
        self.say(PACKET_IN, start + match + b"\0\0" + frame)

    def announce(self, port: int) -> None:
        self.say(PORT_STATUS, b"\x02" + bytes(7) + self.description(port))

    def description(self, number: int) -> bytes:
        port, name = self.ports[number], f"s{self.id}" + f"-eth{number}" * (number != LOCAL)
        mac = struct.pack("!HHH", 0x0600, self.id, number & 0xFFFF)
        state = _LIVE * port.live if port.up else _LINK_DOWN
        return struct.pack(
            "!I4x6s2x16s4xI16xI4x", number, mac, name.encode(), state, port.speed_kbps
        )

    def passage(self, in_port: int, frame: bytes, traffic: Traffic) -> Passage:
        return Passage(self.pipeline, in_port, frame, traffic, self._clock and self._clock())

    def tick(self) -> None:
        """Let flows time out, and refresh lagging counters when they are due."""
        self.pipeline.expire(self.now)
        self._report_removals()
        if self.flow_counter_lag and self.now >= self._refreshed + self.flow_counter_lag - 1e-6:
            self._refreshed = self.now
            for flow in self.pipeline.flows():
                flow.shown = flow.packets, flow.octets

    def delete_flows(self, table: int = 0xFF) -> None:
        """As `ovs-ofctl del-flows` does, from another connection."""
        self.pipeline.flow_mod(struct.pack("!16xBB10xII4xHH4x", table, 3, *2 * [2**32 - 1], 1, 4))
        self._report_removals()

    def delete_groups(self) -> None:
        self.pipeline.group_mod(struct.pack("!H2xI", 2, 0xFFFFFFFC))
        self._report_removals()

    def delete_meters(self) -> None:
        self.pipeline.meter_mod(struct.pack("!H2xI", 2, 0xFFFFFFFF))
        self._report_removals()

    def step(self) -> int | None:
        """Act on one whole message of `inbox`, and return its type."""
        if (message := self._next()) is None:
            return None
        _, kind, _, xid = _HEADER.unpack_from(message)
        self.heard[kind] += 1
        try:
            if kind not in self.ignored:
                self._handle(kind, xid, message[8:])
        except Refusal as refusal:
            self.refusals.append((kind, *refusal.args))
            self.say(ERROR, struct.pack("!HH", *refusal.args) + message[:64], xid)
        if self.pipeline.removed:
            self._report_removals()
        return int(kind)

    def _next(self) -> bytes | None:
        inbox, taken = self.inbox, self._taken
        while len(inbox) >= 8 and len(inbox) >= (length := inbox[2] << 8 | inbox[3]):
            if inbox[1] == BARRIER and taken:
                break
            message = bytes(inbox[:length])
            del inbox[:length]
            if not self.shuffle or message[1] == BARRIER:
                return message
            taken.append(message)
        return taken.pop(self.shuffle.randrange(len(taken))) if taken else None

    def _handle(self, kind: int, xid: int, body: bytes) -> None:
        if kind in (ECHO, BARRIER):
            self.say(kind + 1, body, xid)
        elif kind == FLOW_MOD:
            self.pipeline.flow_mod(body, self.now)
        elif kind == GROUP_MOD:
            self.pipeline.group_mod(body)
        elif kind == METER_MOD:
            self.pipeline.meter_mod(body, self.now)
        elif kind == FEATURES:
            features = struct.pack("!QIBB2xII", self.id, 0, 254, self.auxiliary_id, 0xF, 0)
            self.say(kind + 1, features, xid)
        elif kind == PACKET_OUT:
            in_port, length = struct.unpack_from("!4xIH", body)
            actions, frame = read_actions(body[16 : 16 + length]), body[16 + length :]
            check_tags(actions, frames.vlan_of(frame) is not None)
            self.pipeline.check_groups(actions)
            self._emit(
                self.id, in_port, self.passage(in_port, frame, Traffic(1, len(frame))).run(actions)
            )
        elif kind == MULTIPART:
            entries, size = multipart.entries(self, body[1], body[8:]), self.entries_per_reply
            for at in range(0, len(entries) or 1, size):
                start = struct.pack("!HH4x", body[1], at + size < len(entries))
                self.say(kind + 1, start + b"".join(entries[at : at + size]), xid)

    def _report_removals(self) -> None:
        for flow, reason in self.pipeline.removed:
            start = flow.cookie, flow.priority, reason, flow.table
            times = *multipart.duration(flow.made, self.now), flow.idle_timeout, flow.hard_timeout
            body = struct.pack("!QHBBIIHHQQ", *start, *times, flow.packets, flow.octets)
            self.say(FLOW_REMOVED, body + flow.match.encoded())
        self.pipeline.removed.clear()
