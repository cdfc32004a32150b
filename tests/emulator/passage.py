"""A frame's way through one switch's tables."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from tests.emulator import frames
from tests.emulator.instructions import CONTROLLER, IN_PORT, TABLE, Action, action_set
from tests.emulator.matches import METADATA, VLAN_VID, frame_bits
from tests.emulator.meters import Traffic
from tests.emulator.pipeline import Flow, Pipeline


class Exit(NamedTuple):
    """A frame as it leaves, what is left of its traffic, and the meters and last flow it met."""

    port: int
    frame: bytes
    traffic: Traffic
    queue: int = 0
    flow: Flow | None = None
    metadata: int = 0
    meters: tuple[int, ...] = ()


class Passage:
    """Runs tables or actions on a frame, and gathers its `exits`. Meters need a `now`."""

    def __init__(
        self, pipeline: Pipeline, in_port: int, frame: bytes, traffic: Traffic, now: float | None
    ) -> None:
        self.exits: list[Exit] = []
        self._pipeline, self._in_port, self._now = pipeline, in_port, now
        self._frame, self._traffic = frame, traffic
        self._tags = int(frames.vlan_of(frame) is not None)
        self._queue = self._metadata = 0
        self._flow: Flow | None = None
        self._meters: tuple[int, ...] = ()

    def through_tables(self) -> list[Exit]:
        fixed = frame_bits(self._frame) & ~(0x1FFF << VLAN_VID) | self._in_port
        written: tuple[Action, ...] = ()
        table: int | None = 0
        while table is not None:
            # Open vSwitch does not read the frame again, so a pop does not reveal a second tag.
            vlan = frames.PRESENT | frames.vlan_of(self._frame) if self._tags else 0
            flow = self._lookup(table, fixed | vlan << VLAN_VID | self._metadata << METADATA)
            if flow is None:
                break  # Open vSwitch runs the action set even after a table miss.
            if self._traffic.packets and not self._count(flow):
                return self.exits
            meter, apply, clear, write, (value, mask), table = flow.effects
            self._flow = flow
            self._meters += () if meter is None else (meter,)
            self.run(apply)
            written = write if clear else written + write
            self._metadata = self._metadata & ~mask | value & mask
        return self.run(action_set(written) if written else ())

    def run(self, actions: Iterable[Action]) -> list[Exit]:
        for kind, value in actions:
            if kind == "output":
                self._output(value)
            elif kind == "group":
                before = self._frame, self._tags, self._queue
                for bucket in self._pipeline.running_buckets(value):
                    self.run(bucket)
                    self._frame, self._tags, self._queue = before
            elif kind == "set_eth_dst":
                self._frame = value.to_bytes(6, "big") + self._frame[6:]
            elif kind == "queue":
                self._queue = value
            else:
                self._retag(kind, value)
        return self.exits

    def _lookup(self, table: int, bits: int) -> Flow | None:
        found = [
            flow
            for (_, (value, mask, _)), flow in self._pipeline.tables.get(table, {}).items()
            if bits & mask == value
        ]
        if len(found) > 1:
            found.sort(key=lambda flow: -flow.priority)
            first, second = found[:2]
            if first.priority == second.priority and first.effects != second.effects:
                raise AssertionError(
                    f"table {table}: {first.match.fields} and {second.match.fields} both match "
                    f"at priority {first.priority}, and OpenFlow leaves the choice undefined"
                )
        return found[0] if found else None

    def _count(self, flow: Flow) -> bool:
        """Count the traffic and meter it. False if none is left."""
        flow.packets += self._traffic.packets
        flow.octets += self._traffic.octets
        if self._now is not None:
            flow.used = self._now
            if flow.effects.meter is not None:
                meter = self._pipeline.meters[flow.effects.meter]
                self._traffic = meter.admit(self._traffic, self._now)
        return self._traffic.packets > 0

    def _output(self, port: int) -> None:
        if port == TABLE:
            again = Passage(self._pipeline, self._in_port, self._frame, self._traffic, self._now)
            self.exits += again.through_tables()
        elif port != self._in_port or port == CONTROLLER:
            port = self._in_port if port == IN_PORT else port
            marks = self._queue, self._flow, self._metadata, self._meters
            self.exits.append(Exit(port, self._frame, self._traffic, *marks))

    def _retag(self, kind: str, value: int) -> None:
        frame = self._frame
        if kind == "set_vlan" and not self._tags:  # Only a bucket can ask for this.
            self._frame, self._tags = frames.tagged(frame, value), 1
        elif kind == "push_vlan":
            vlan = frames.vlan_of(frame) if self._tags else 0
            self._frame, self._tags = frames.tagged(frame, vlan, value), self._tags + 1
        elif self._tags and kind == "pop_vlan":
            self._frame, self._tags = frames.untagged(frame), self._tags - 1
        elif self._tags:
            self._frame = (
                frame[:14] + (frame[14] >> 4 << 12 | value).to_bytes(2, "big") + frame[16:]
            )
