"""The contents of a switch as plain values, so that what it has and should have can be compared."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple, Union

BASE = 0
"""The owner of all that belongs to no channel. A channel's entries are owned by its number."""

FIRST_HOP = 1 << 32
"""The cookie bit of a source's flow, by which a poll asks for those alone."""

Match = tuple[tuple[str, Any], ...]


class Flow(NamedTuple):
    """With no outputs, group or next table it drops. A `foreign` one does what we never ask."""

    table: int
    priority: int
    match: Match
    cookie: int = BASE
    outputs: tuple[int, ...] = ()
    group: int | None = None
    meter: int | None = None
    goto: int | None = None
    foreign: bool = False

    @property
    def key(self) -> Hashable:
        return self[:3]

    @property
    def owner(self) -> int:
        return self.cookie & ~FIRST_HOP


class Group(NamedTuple):
    id: int
    outputs: tuple[int, ...]
    foreign: bool = False

    @property
    def key(self) -> Hashable:
        return ("group", self.id)

    @property
    def owner(self) -> int:
        return self.id


class Meter(NamedTuple):
    """Even ids police channels, in kbit/s. Odd ids limit ports' packet-ins, in packets a second."""

    id: int
    rate: int
    burst: int
    foreign: bool = False

    @property
    def counts_packets(self) -> bool:
        return self.id % 2 == 1

    @property
    def key(self) -> Hashable:
        return ("meter", self.id)

    @property
    def owner(self) -> int:
        return BASE if self.counts_packets else self.id // 2


Entry = Union[Flow, Group, Meter]
Entries = dict[Hashable, Entry]


def match(**fields: Any) -> Match:
    return tuple(sorted(fields.items()))


def by_key(entries: Iterable[Entry]) -> Entries:
    return {entry.key: entry for entry in entries}
