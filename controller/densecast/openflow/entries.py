"""The contents of a switch as plain values, so that what it has and should have can be compared."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple, Union

from densecast.engine.output import HostId

Owner = Union[int, HostId]
"""What an entry is there for: a channel, by its number; a host; or `BASE`."""

BASE = 0
"""The owner of all that belongs to no channel and no host."""

FIRST_HOP = 1 << 32
"""The cookie bit of a source's flow, by which a poll asks for those alone."""

OF_HOST = 1 << 63
"""The cookie bit of a host's flows. The bits below hold its VLAN and MAC address."""

Match = tuple[tuple[str, Any], ...]
Action = tuple[str, int]
"""One of output, group, queue, push, tag and pop, with its port, id or tag."""

Actions = tuple[Action, ...]
MeterName = tuple[str, int]
"""What a meter is for, and the channel number or port that it is for."""

POP: Action = ("pop", 0)


class Flow(NamedTuple):
    """`actions` run at once, and `deferred` ones after the last table. With neither, and no next
    table, it adds nothing to what is to be done. A `foreign` one does what we never ask."""

    table: int
    priority: int
    match: Match
    cookie: int = BASE
    actions: Actions = ()
    meter: int | None = None
    goto: int | None = None
    deferred: Actions = ()
    metadata: int | None = None
    foreign: bool = False

    @property
    def key(self) -> Hashable:
        return self[:3]

    @property
    def owner(self) -> Owner:
        if self.cookie & OF_HOST:
            mac = (self.cookie % 2**48).to_bytes(6, "big").hex(":")
            return HostId(mac, (self.cookie ^ OF_HOST) >> 48)
        return self.cookie & ~FIRST_HOP


class Group(NamedTuple):
    """An ALL group. Its id is its channel's number."""

    id: int
    buckets: tuple[Actions, ...]
    foreign: bool = False

    @property
    def key(self) -> Hashable:
        return ("group", self.id)


class Meter(NamedTuple):
    """A meter that drops, by kbit/s or by packets a second. Each switch has its own ids."""

    id: int
    rate: int
    burst: int
    counts_packets: bool = False
    foreign: bool = False

    @property
    def key(self) -> Hashable:
        return ("meter", self.id)


Entry = Union[Flow, Group, Meter]
Entries = dict[Hashable, Entry]


def match(**fields: Any) -> Match:
    return tuple(sorted(fields.items()))


def outputs(ports: Iterable[int], untagged: Iterable[int] = ()) -> Actions:
    """The actions that send a frame to `ports`, without its tag to those that are `untagged`."""
    plain = [("output", port) for port in untagged]
    tagged = [action for port in ports if (action := ("output", port)) not in plain]
    return (*tagged, POP, *plain) if plain else tuple(tagged)


def host_cookie(host: HostId) -> int:
    return OF_HOST | host.vlan << 48 | int(host.mac.replace(":", ""), 16)


def by_key(entries: Iterable[Entry]) -> Entries:
    return {entry.key: entry for entry in entries}
