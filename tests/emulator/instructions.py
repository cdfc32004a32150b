"""Reading a flow's instructions, and the actions of flows, buckets and packet-outs."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from tests.emulator import errors
from tests.emulator.errors import Refusal
from tests.emulator.frames import PRESENT, number

MOST_PORTS, IN_PORT, TABLE = 0xFFFFFF00, 0xFFFFFFF8, 0xFFFFFFF9
CONTROLLER, LOCAL, ANY = 0xFFFFFFFD, 0xFFFFFFFE, 0xFFFFFFFF

Action = tuple[str, int]

_ACTIONS = {18: "pop_vlan", 17: "push_vlan", 25: "set_vlan", 21: "queue", 22: "group", 0: "output"}
_SET_ORDER = "pop_vlan", "push_vlan", "set_vlan", "set_eth_dst", "queue", "group", "output"
"""The order in which an action set runs (OpenFlow 1.3, section 5.10)."""

_GOTO, _METADATA, _WRITE, _APPLY, _CLEAR, _METER = range(1, 7)
_SET_VLAN_VID, _SET_ETH_DST = b"\x80\x00\x0c\x02", b"\x80\x00\x06\x06"


class Instructions(NamedTuple):
    """`metadata` is a value and its mask."""

    meter: int | None = None
    apply: tuple[Action, ...] = ()
    clear: bool = False
    write: tuple[Action, ...] = ()
    metadata: tuple[int, int] = (0, 0)
    goto: int | None = None

    def uses(self, kind: str, id: int) -> bool:
        return self.meter == id if kind == "meter" else (kind, id) in self.apply + self.write


@lru_cache(2**14)
def read_instructions(data: bytes, tagged: bool) -> Instructions:
    """`tagged` says whether the flow matches only frames that have a tag."""
    found: dict = {}
    for kind, body in _parts(data):
        if kind in (_APPLY, _WRITE):
            name, value = "apply" if kind == _APPLY else "write", read_actions(body[4:])
        elif kind == _METADATA:
            name, value = "metadata", struct.unpack("!4xQQ", body)
        elif kind in (_GOTO, _METER):
            name, value = ("goto", body[0]) if kind == _GOTO else ("meter", number(body))
        else:
            name, value = "clear", True
        if name in found or not _GOTO <= kind <= _METER:
            raise Refusal(*errors.BAD_INSTRUCTION)
        found[name] = value
    instructions = Instructions(**found)
    check_tags(instructions.apply + action_set(instructions.write), tagged)
    return instructions


@lru_cache(2**14)
def read_actions(data: bytes) -> tuple[Action, ...]:
    actions = []
    for kind, body in _parts(data):
        if kind not in _ACTIONS:
            raise Refusal(*errors.BAD_ACTION)
        name = _ACTIONS[kind]
        value = number(body[:2] if name == "push_vlan" else body[:4])
        if name == "set_vlan" and body[:4] == _SET_ETH_DST:
            name, value = "set_eth_dst", number(body[4:10])
        elif name == "set_vlan":
            if body[:4] != _SET_VLAN_VID:
                raise Refusal(*errors.BAD_SET_TYPE)
            if (value := number(body[4:6]) ^ PRESENT) > 0xFFF:
                raise Refusal(*errors.BAD_SET_ARGUMENT)
        reserved = value in (IN_PORT, TABLE, CONTROLLER, LOCAL)
        if name == "output" and not (0 < value <= MOST_PORTS or reserved):
            raise Refusal(*errors.BAD_OUT_PORT)
        actions.append((name, value))
    return tuple(actions)


@lru_cache(2**14)
def read_buckets(data: bytes) -> tuple[tuple[Action, ...], ...]:
    """Each bucket is an action set, so it has one output at most."""
    buckets = []
    while data:
        length = number(data[:2])
        buckets.append(action_set(read_actions(data[16:length])))
        data = data[length:]
    return tuple(buckets)


def read_watched_ports(data: bytes) -> Iterator[int]:
    """The port that each bucket watches."""
    while data:
        yield number(data[4:8])
        data = data[number(data[:2]) :]


def action_set(actions: Iterable[Action]) -> tuple[Action, ...]:
    """The last action of each kind, in the order of running. A group displaces an output."""
    last = dict(actions)
    if "group" in last:
        last.pop("output", None)
    return tuple((name, last[name]) for name in _SET_ORDER if name in last)


def check_tags(actions: Iterable[Action], tagged: bool) -> None:
    """Refuse to pop or set a tag that may not be there."""
    tags = int(tagged)
    for name, _ in actions:
        if name in ("pop_vlan", "set_vlan") and not tags:
            raise Refusal(*errors.MATCH_INCONSISTENT)
        tags += (name == "push_vlan") - (name == "pop_vlan")


def _parts(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from("!HH", data, at)
        yield kind, data[at + 4 : at + length]
        at += length
