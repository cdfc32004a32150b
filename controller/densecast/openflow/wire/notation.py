"""Entries as text for people, in a form like that of `ovs-ofctl`."""

from __future__ import annotations

from typing import Any

from densecast.openflow.entries import (
    CONTROLLER,
    Actions,
    Effects,
    Entry,
    Flow,
    Group,
    Key,
    PartKey,
)
from densecast.openflow.wire.matches import Fields, fields_of

_HEXADECIMAL = ("eth_type", "vlan_vid", "metadata")
_RESERVED_PORTS = {0xFFFFFFF8: "in_port", 0xFFFFFFFA: "normal", 0xFFFFFFFB: "flood"}
_RESERVED_PORTS |= {0xFFFFFFFC: "all", CONTROLLER: "controller", 0xFFFFFFFE: "local"}


def name_of(key: Key) -> str:
    """Name an entry.

    >>> name_of(PartKey("meter", 7))
    'meter 7'
    """
    if isinstance(key, PartKey):
        return f"{key.kind} {key.id}"
    place = {"table": key.table, "priority": key.priority}
    return written_fields(place | fields_of(key.match))


def written(entry: Entry) -> str:
    """Name an entry, and say what it does."""
    name = name_of(entry.key)
    if isinstance(entry, Flow):
        return f"flow {name} cookie={entry.cookie:#x} actions={written_effects(entry.effects)}"
    if isinstance(entry, Group):
        return " ".join([name, *[f"bucket={','.join(_actions(b))}" for b in entry.buckets]])
    unit = "packets/s" if entry.counts_packets else "kbit/s"
    return f"{name} at {entry.rate} {unit}" if entry.rate else name


def written_fields(fields: Fields) -> str:
    return ",".join(f"{name}={_value(name, value)}" for name, value in fields.items())


def written_effects(effects: Effects) -> str:
    words = [] if effects.meter is None else [f"meter:{effects.meter}"]
    words += _actions(effects.actions)
    words += [f"write({word})" for word in _actions(effects.deferred)]
    words += [] if effects.metadata is None else [f"metadata:{effects.metadata}"]
    words += [] if effects.goto is None else [f"goto:{effects.goto}"]
    return ",".join(words) or "drop"


def _value(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return "/".join(_value(name, part) for part in value)
    return f"{value:#06x}" if name in _HEXADECIMAL else str(value)


def _actions(actions: Actions) -> list[str]:
    return [_action(kind, value) for kind, value in actions]


def _action(kind: str, value: int) -> str:
    if kind == "output" and value in _RESERVED_PORTS:
        return _RESERVED_PORTS[value]
    if kind in ("pop", "unknown"):
        return "pop" if kind == "pop" else "other"
    return f"{kind}:{value:#x}" if kind in ("push", "tag", "address") else f"{kind}:{value}"
