"""The contents of a switch as plain values, so that what it has and should have can be compared."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, Union

Match = bytes
"""A flow's match fields in their wire form and in one order. `wire.matches` makes and reads it."""

Action = tuple[str, int]
"""One of output, group, queue, push, tag, pop and address, with its port, id, tag or address."""

Actions = tuple[Action, ...]

POP: Action = ("pop", 0)
IN_PORT, CONTROLLER = 0xFFFFFFF8, 0xFFFFFFFD


class FlowKey(NamedTuple):
    """What tells a flow from the others. Adding a flow replaces the one with its key."""

    table: int
    priority: int
    match: Match


class PartKey(NamedTuple):
    """What tells a group or a meter from the others. They are the *parts* that flows use."""

    kind: str
    id: int


class Effects(NamedTuple):
    """What a flow does. `actions` run at once, and `deferred` ones after the last table.

    `unknown` marks a flow, read from a switch, that also does something that we never ask for.
    """

    actions: Actions = ()
    meter: int | None = None
    goto: int | None = None
    deferred: Actions = ()
    metadata: int | None = None
    unknown: bool = False


class Flow(NamedTuple):
    key: FlowKey
    cookie: int
    effects: Effects

    @property
    def parts(self) -> list[PartKey]:
        """The groups and the meter that it names."""
        effects = self.effects
        meters = [] if effects.meter is None else [PartKey("meter", effects.meter)]
        return _groups(effects.actions + effects.deferred) + meters


class Group(NamedTuple):
    """A group that copies a frame to every bucket.

    If it has `watched` ports, one for each bucket, it is a fast-failover group instead: it uses
    only the first bucket whose port is live.
    """

    id: int
    buckets: tuple[Actions, ...]
    watched: tuple[int, ...] = ()
    unknown: bool = False

    @property
    def key(self) -> PartKey:
        return PartKey("group", self.id)

    @property
    def parts(self) -> list[PartKey]:
        return _groups(action for bucket in self.buckets for action in bucket)


class Meter(NamedTuple):
    """A meter that drops, by kbit/s or by packets a second. A burst of 0 is left to the switch."""

    id: int
    rate: int
    burst: int
    counts_packets: bool = False
    keeps_counters: bool = True
    unknown: bool = False

    @property
    def key(self) -> PartKey:
        return PartKey("meter", self.id)

    @property
    def parts(self) -> list[PartKey]:
        return []


Entry = Union[Flow, Group, Meter]
Key = Union[FlowKey, PartKey]


def kind_of(key: Key) -> str:
    """Whether a key is that of a flow, a group or a meter."""
    return key.kind if isinstance(key, PartKey) else "flow"


def parts_used(users: Iterable[Entry], held: dict[Key, Entry]) -> list[PartKey]:
    """The groups and meters that some entries use, themselves or through a group in `held`."""
    used = list(dict.fromkeys(key for user in users for key in user.parts))
    for key in used:
        if key in held:
            used += [part for part in held[key].parts if part not in used]
    return used


def _groups(actions: Iterable[Action]) -> list[PartKey]:
    return [PartKey(kind, id) for kind, id in actions if kind == "group"]
