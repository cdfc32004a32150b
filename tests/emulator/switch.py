"""One switch's end of the OpenFlow channel: bytes in, bytes out."""

from __future__ import annotations

import random
import struct
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from tests.emulator import errors, frames, multipart
from tests.emulator.channel import (
    BARRIER,
    CHANGES,
    ECHO,
    ERROR,
    FEATURES,
    FLOW_MOD,
    FLOW_REMOVED,
    GROUP_MOD,
    HEADER,
    HELLO,
    MASTER,
    METER_MOD,
    MULTIPART,
    NO_CHANGE,
    PACKET_IN,
    PACKET_OUT,
    PORT_STATUS,
    ROLE,
    SET_ASYNC,
    SLAVE,
    Channel,
)
from tests.emulator.errors import Refusal
from tests.emulator.instructions import LOCAL, check_tags, read_actions
from tests.emulator.meters import Traffic
from tests.emulator.passage import Exit, Passage
from tests.emulator.pipeline import Flow, Pipeline

__all__ = ["BARRIER", "CHANGES", "HELLO", "PortState", "Switch"]

_LINK_DOWN, _LIVE = 1, 4
_LONGEST_STEP = 0.1
"""A slow switch has worked for up to this long between two readings of the clock."""


@dataclass
class PortState:
    up: bool = True
    live: bool = True
    speed_kbps: int = 10_000_000
    sent: int = 0
    received: int = 0
    shown: tuple[int, int] = (0, 0)
    """What it has received and sent, as a switch whose counters lag reports."""


class Switch:
    """Answers the controllers on its `channels`. `emit` gets each packet-out's frames.

    `inbox`, `outbox`, `say` and `hang_up` are those of the first channel.
    With a `shuffle`, it acts on the messages between two barriers in random order. With no `clock`
    its meters pass everything. Counters are refreshed every `flow_counter_lag` and
    `port_counter_lag` seconds, if set. `heard` counts messages by type, and `asked` requests for
    statistics by subject. `refusals` has the type of each message that it refused, and the
    error's type and code.
    """

    def __init__(
        self,
        id: int,
        emit: Callable[[int, int, list[Exit]], None],
        clock: Callable[[], float] | None = None,
        shuffle: random.Random | None = None,
    ) -> None:
        self.id, self.auxiliary_id = id, 0
        self.serial = id  # In its ports' MAC addresses, which outlast a change of id.
        self.ports: dict[int, PortState] = {}
        self.pipeline = Pipeline()
        self.pipeline.live = lambda port: self.ports[port].up and self.ports[port].live
        self.channels = [first := Channel()]
        self.inbox, self.outbox = first.inbox, first.outbox
        self.say, self.hang_up = first.say, first.hang_up
        self.has_roles = True
        self.generation: int | None = None
        self.heard: Counter[int] = Counter()
        self.ignored: set[int] = set()
        self.refused_statistics: set[int] = set()
        self.garbled_statistics: set[int] = set()
        self.asked: Counter[int] = Counter()
        self.refusals: list[tuple[int, int, int]] = []
        self.entries_per_reply = 200
        self.counter: Callable[[int], int | None] = lambda octets: octets
        self.counts_bytes = True
        self.flow_counter_lag = self.port_counter_lag = 0.0
        self.shuffle = shuffle
        self._emit, self._clock = emit, clock
        self._flows_refreshed = self._ports_refreshed = self._busy_until = 0.0

    @property
    def now(self) -> float:
        return self._clock() if self._clock else 0

    def open_channel(self) -> Channel:
        """Connect one more controller. To disconnect it, remove it from `channels`."""
        self.channels.append(Channel())
        return self.channels[-1]

    def packet_in(
        self, port: int, frame: bytes, flow: Flow | None = None, metadata: int = 0
    ) -> None:
        match = struct.pack("!HHII4x", 1, 12, 0x80000004, port)
        if metadata:
            match = struct.pack("!HHIIIQ", 1, 24, 0x80000004, port, 0x80000408, metadata)
        origin = (flow.table, flow.cookie) if flow else (0, 0)
        start = struct.pack("!IHBBQ", 2**32 - 1, len(frame), 1, *origin)
        self._tell(PACKET_IN, start + match + b"\0\0" + frame)

    def announce(self, port: int) -> None:
        self._tell(PORT_STATUS, b"\x02" + bytes(7) + self.description(port))

    def description(self, number: int) -> bytes:
        port, name = self.ports[number], f"s{self.id}" + f"-eth{number}" * (number != LOCAL)
        mac = struct.pack("!HHH", 0x0600, self.serial, number & 0xFFFF)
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
        if 0 < self.port_counter_lag <= self.now - self._ports_refreshed + 1e-6:
            self._ports_refreshed = self.now
            for port in self.ports.values():
                port.shown = port.received, port.sent
        if 0 < self.flow_counter_lag <= self.now - self._flows_refreshed + 1e-6:
            self._flows_refreshed = self.now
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

    def step(self, channel: Channel | None = None) -> int | None:
        """Act on one whole message of a channel, by default the first, and return its type."""
        channel = channel or self.channels[0]
        rate = self.pipeline.limits.changes_per_second
        if (rate and self._busy_until > self.now) or not (message := channel.take(self.shuffle)):
            return None
        _, kind, _, xid = HEADER.unpack_from(message)
        if rate and kind in CHANGES:
            self._busy_until = max(self._busy_until, self.now - _LONGEST_STEP) + 1 / rate
        self.heard[kind] += 1
        try:
            if kind not in self.ignored:
                self._handle(channel, kind, xid, message[8:])
        except Refusal as refusal:
            self.refusals.append((kind, *refusal.args))
            channel.say(ERROR, struct.pack("!HH", *refusal.args) + message[:64], xid)
        if self.pipeline.removed:
            self._report_removals()
        return int(kind)

    def _tell(self, kind: int, body: bytes) -> None:
        """Send every controller a message that none asked for. A slave hears of ports."""
        for channel in self.channels:
            asked = kind == PACKET_IN and channel.gets_frames_as_slave
            if channel.role != SLAVE or kind == PORT_STATUS or asked:
                channel.say(kind, body)

    def _set_role(self, channel: Channel, role: int, generation: int) -> bytes:
        """Act on a role request (OpenFlow 1.3, section 6.3.4), and return the reply's body."""
        if not self.has_roles:
            raise Refusal(*errors.ROLES_UNSUPPORTED)
        if role in (MASTER, SLAVE):
            if self.generation is not None and (generation - self.generation) % 2**64 >= 2**63:
                raise Refusal(*errors.STALE)
            self.generation = generation
        for other in self.channels:
            if role == other.role == MASTER:
                other.role = SLAVE
        if role != NO_CHANGE:
            channel.role = role
        known = 2**64 - 1 if self.generation is None else self.generation
        return struct.pack("!I4xQ", channel.role, known)

    def _handle(self, channel: Channel, kind: int, xid: int, body: bytes) -> None:
        if channel.role == SLAVE and kind in (*CHANGES, PACKET_OUT):
            raise Refusal(*errors.IS_SLAVE)
        if kind in (ECHO, BARRIER):
            channel.say(kind + 1, body, xid)
        elif kind == SET_ASYNC:
            channel.gets_frames_as_slave = any(body[4:8])
        elif kind == ROLE:
            channel.say(kind + 1, self._set_role(channel, *struct.unpack("!I4xQ", body)), xid)
        elif kind == FLOW_MOD:
            self.pipeline.flow_mod(body, self.now)
        elif kind == GROUP_MOD:
            self.pipeline.group_mod(body)
        elif kind == METER_MOD:
            self.pipeline.meter_mod(body, self.now)
        elif kind == FEATURES:
            tables = self.pipeline.limits.declared_tables or self.pipeline.limits.tables
            features = struct.pack("!QIBB2xII", self.id, 0, tables, self.auxiliary_id, 0xF, 0)
            channel.say(kind + 1, features, xid)
        elif kind == PACKET_OUT:
            in_port, length = struct.unpack_from("!4xIH", body)
            actions, frame = read_actions(body[16 : 16 + length]), body[16 + length :]
            check_tags(actions, frames.vlan_of(frame) is not None)
            self.pipeline.check_groups(actions)
            self._emit(
                self.id, in_port, self.passage(in_port, frame, Traffic(1, len(frame))).run(actions)
            )
        elif kind == MULTIPART:
            self.asked[body[1]] += 1
            entries, size = multipart.entries(self, body[1], body[8:]), self.entries_per_reply
            for at in range(0, len(entries) or 1, size):
                start = struct.pack("!HH4x", body[1], at + size < len(entries))
                channel.say(kind + 1, start + b"".join(entries[at : at + size]), xid)

    def _report_removals(self) -> None:
        for flow, reason in self.pipeline.removed:
            start = flow.cookie, flow.priority, reason, flow.table
            times = *multipart.duration(flow.made, self.now), flow.idle_timeout, flow.hard_timeout
            body = struct.pack("!QHBBIIHHQQ", *start, *times, flow.packets, flow.octets)
            self._tell(FLOW_REMOVED, body + flow.match.encoded())
        self.pipeline.removed.clear()
