"""Which entry of `channels` or `subscribers` applies, and what it inherits from wider ones.

The entry with the longest prefix comes first. Of equal prefixes, the one with the longest source
does, and then one that names a VLAN.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from ipaddress import IPv4Address, IPv6Address
from typing import Generic, TypeVar

from densecast.config.sections import Subscriber, Tariff
from densecast.inputs.identifiers import Prefix

Entry = TypeVar("Entry", Tariff, Subscriber)

_SCOPE = {"group", "hosts", "source", "vlan"}
"""The keys that say what an entry is for. They are never inherited."""


class Precedence(Generic[Entry]):
    """Keeps entries by their prefixes, and gives them in their order of precedence."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._entries: dict[tuple[int, int, int], list[Entry]] = {}
        for entry in sorted(entries, key=_rank):
            prefix = _prefix(entry)
            key = (prefix.version, int(prefix.netmask), int(prefix.network_address))
            self._entries.setdefault(key, []).append(entry)
        self._masks = sorted({key[:2] for key in self._entries}, reverse=True)

    def matching(self, address: IPv4Address | IPv6Address) -> Iterator[Entry]:
        """The entries whose prefix holds an address."""
        for version, mask in self._masks:
            if address.version == version:
                yield from self._entries.get((version, mask, int(address) & mask), ())

    def wider_than(self, entry: Entry) -> Iterator[Entry]:
        """The entries that come after one, and hold all of its prefix, for any source or VLAN."""
        candidates = self.matching(_prefix(entry).network_address)
        for candidate in candidates:
            if candidate is entry:
                yield from candidates


def lineage(entries: Iterable[Entry]) -> Iterator[Entry]:
    """The first of the entries that match, and those from which it inherits."""
    for entry in entries:
        yield entry
        if not entry.inherit:
            return


def with_inherited(entries: Iterable[Entry]) -> Entry | None:
    """The first of the entries that match, with what it inherits from those that follow."""
    whole = None
    for entry in lineage(entries):
        if whole is None:
            whole = entry
        else:
            keys = entry.model_fields_set - whole.model_fields_set - _SCOPE
            if "switch" in whole.model_fields_set:  # A port's number belongs to its switch.
                keys.discard("port")
            whole = whole.model_copy(update={key: getattr(entry, key) for key in keys})
    return whole


def _prefix(entry: Tariff | Subscriber) -> Prefix:
    return entry.group if isinstance(entry, Tariff) else entry.hosts


def _rank(entry: Tariff | Subscriber) -> tuple[int, bool]:
    source = entry.source if isinstance(entry, Tariff) else None
    return -source.prefixlen if source else 0, entry.vlan is None
