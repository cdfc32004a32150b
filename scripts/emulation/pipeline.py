"""A switch's flows, groups and meters, kept as sent, and what they do with a frame."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

ADD, MODIFY = 0, 1
_DELETE_STRICT = 4
_GOTO, _APPLY, _METER = 1, 4, 6
_OUTPUT, _GROUP = 0, 22
_FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")


class Refusal(Exception):
    """The type and code of an OpenFlow error."""


@dataclass
class Flow:
    cookie: int
    match: bytes
    instructions: bytes
    octets: int = 0

    @cached_property
    def fields(self) -> list[tuple[int, int, int]]:
        """Each matched field's number, value and mask."""
        fields, at, end = [], 4, int.from_bytes(self.match[2:4], "big")
        while at < end:
            masked, size = self.match[at + 2] & 1, self.match[at + 3]
            data = self.match[at + 4 : at + 4 + size]
            value, mask = (data[: size // 2], data[size // 2 :]) if masked else (data, b"\xff" * 8)
            fields.append((self.match[at + 2] >> 1, _number(value), _number(mask)))
            at += 4 + size
        return fields

    @cached_property
    def effects(self) -> list[tuple[str, int]]:
        effects = []
        for kind, body in _parts(self.instructions):
            if kind == _APPLY:
                effects += actions(body[4:])
            else:
                effects.append({_GOTO: ("goto", body[0]), _METER: ("meter", _number(body))}[kind])
        return effects


class Pipeline:
    """`room` limits what it holds, by kind: "group", "meter", or a table's number."""

    def __init__(self) -> None:
        self.tables: dict[int, dict[tuple[int, bytes], Flow]] = {}
        self.groups: dict[int, bytes] = {}
        self.meters: dict[int, bytes] = {}
        self.room: dict[object, int] = {}

    def flow_mod(self, body: bytes) -> None:
        cookie, mask, number, command, _, _, priority, *_ = _FLOW_MOD.unpack_from(body)
        end = _FLOW_MOD.size + (_number(body[42:44]) + 7) // 8 * 8
        flow = Flow(cookie, body[_FLOW_MOD.size : end], body[end:])
        table, key = self.tables.setdefault(number, {}), (priority, flow.match)
        if command == _DELETE_STRICT:
            if key in table and not (table[key].cookie ^ cookie) & mask:
                del table[key]
            return
        for kind, id in flow.effects:
            if kind == "group" and id not in self.groups:
                raise Refusal(2, 9)
            if kind == "meter" and id not in self.meters:
                raise Refusal(12, 3)
        if key in table:
            flow.octets = table[key].octets
        elif len(table) >= self.room.get(number, len(table) + 1):
            raise Refusal(5, 1)
        table[key] = flow

    def group_mod(self, body: bytes) -> None:
        self._change("group", self.groups, body, exists=(6, 0), unknown=(6, 8), full=(6, 3))

    def meter_mod(self, body: bytes) -> None:
        self._change("meter", self.meters, body, exists=(12, 1), unknown=(12, 3), full=(12, 10))

    def outputs(self, in_port: int, frame: bytes, octets: int = 0) -> list[int]:
        """The ports that a frame goes to. It counts as `octets` bytes."""
        spans = {3: (0, 6), 4: (6, 12), 5: (12, 14), 10: (23, 24), 11: (26, 30), 12: (30, 34)}
        header = {0: in_port, **{field: _number(frame[a:b]) for field, (a, b) in spans.items()}}
        ports: list[int] = []
        tables = [0]
        for number in tables:
            matching = [
                (priority, flow)
                for (priority, _), flow in self.tables.get(number, {}).items()
                if all(header[field] & mask == value for field, value, mask in flow.fields)
            ]
            if matching:
                flow = max(matching, key=lambda entry: entry[0])[1]
                flow.octets += octets
                tables += [id for kind, id in flow.effects if kind == "goto"]
                ports += self.ports_of(flow)
        return [port for port in ports if port != in_port]

    def ports_of(self, flow: Flow) -> Iterator[int]:
        for kind, id in flow.effects:
            yield from self._buckets(id) if kind == "group" else [id] if kind == "output" else []

    def contents(self) -> dict[Any, Any]:
        """All that it holds, to compare with another."""
        flows = {
            (number, *key): (flow.cookie, flow.instructions)
            for number, table in self.tables.items()
            for key, flow in table.items()
        }
        groups = {("group", id): body for id, body in self.groups.items()}
        return {**flows, **groups, **{("meter", id): body for id, body in self.meters.items()}}

    def _buckets(self, group: int) -> Iterator[int]:
        buckets = self.groups[group][6:]
        while buckets:
            length = _number(buckets[:2])
            yield from (port for _, port in actions(buckets[16:length]))
            buckets = buckets[length:]

    def _change(self, kind: str, held: dict[int, bytes], body: bytes, **errors: Any) -> None:
        command, id = _number(body[:2]), _number(body[4:8])
        if command == ADD and id in held:
            raise Refusal(*errors["exists"])
        if command == ADD and len(held) >= self.room.get(kind, len(held) + 1):
            raise Refusal(*errors["full"])
        if command == MODIFY and id not in held:
            raise Refusal(*errors["unknown"])
        if command in (ADD, MODIFY):
            held[id] = body[2:]
        elif held.pop(id, None):  # Sections 6.5 and 6.6: the flows that use it go too.
            for table in self.tables.values():
                for key in [key for key, flow in table.items() if (kind, id) in flow.effects]:
                    del table[key]


def actions(data: bytes) -> list[tuple[str, int]]:
    names = {_OUTPUT: "output", _GROUP: "group"}
    return [(names[kind], _number(body[:4])) for kind, body in _parts(data)]


def _parts(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from("!HH", data, at)
        yield kind, data[at + 4 : at + length]
        at += length


def _number(data: bytes) -> int:
    return int.from_bytes(data, "big")
