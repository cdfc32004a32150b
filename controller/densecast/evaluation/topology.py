"""A topology: named switches, numbered from 1, and full-duplex cables between them."""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from densecast.inputs.errors import InputError, printable, quoted, suggestion
from densecast.network.links import Port


class Site(NamedTuple):
    id: str
    label: str = ""
    position: tuple[float, float] | None = None


class Cable(NamedTuple):
    a: int
    b: int
    capacity_bps: int | None = None


@dataclass
class Topology:
    name: str
    sites: list[Site]
    cables: list[Cable]
    warnings: list[str] = field(default_factory=list)

    @property
    def switches(self) -> range:
        return range(1, len(self.sites) + 1)

    def switch(self, name: str) -> int:
        """The switch with this label or, failing that, this id. Letter case decides only ties."""
        for spelling in (name, _folded(name)):
            found = self._by_name.get(spelling, [])
            if len(found) == 1:
                return found[0]
            if found:
                ids = ", ".join(printable(self.sites[switch - 1].id) for switch in found[:8])
                raise ValueError(f"{quoted(name)} labels {len(found)} nodes; use an id: {ids}")
        names = (self.label(switch) for switch in self.switches)
        raise ValueError(f"unknown node {quoted(name)}{printable(suggestion(name, names, 0.3))}")

    def label(self, switch: int) -> str:
        """A name that `switch` accepts: the label if it is unique, else the id."""
        site = self.sites[switch - 1]
        return site.label if self._by_name.get(site.label) == [switch] else site.id

    def with_capacity(self, capacity_bps: int | None) -> Topology:
        """Give every cable this capacity or, with None, check that each has its own."""
        if capacity_bps is not None:
            return replace(self, cables=[Cable(a, b, capacity_bps) for a, b, _ in self.cables])
        unknown = [cable for cable in self.cables if cable.capacity_bps is None]
        if unknown:
            ends = " to ".join(quoted(self.label(switch)) for switch in unknown[0][:2])
            cause = f"{len(unknown)} links have no speed, the first from {ends}; give a capacity"
            raise InputError.at(self.name, None, cause)
        return self

    def wiring(self) -> Iterator[tuple[Port, Port, int]]:
        """Each cable's two ports and its capacity. The lab and the simulator number alike."""
        used: Counter[int] = Counter()
        for a, b, capacity_bps in self.cables:
            used.update((a, b))
            yield Port(a, used[a]), Port(b, used[b]), capacity_bps or 0

    def links(self) -> Iterator[tuple[Port, Port, int]]:
        """Both directions of every cable."""
        for a, b, capacity_bps in self.wiring():
            yield a, b, capacity_bps
            yield b, a, capacity_bps

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        by_name: dict[str, list[int]] = {}
        for spell in (_folded, str):
            for names in ([s.id for s in self.sites], [s.label for s in self.sites]):
                found: dict[str, list[int]] = {}
                for switch, name in enumerate(names, 1):
                    if name:
                        found.setdefault(spell(name), []).append(switch)
                by_name |= found
        return by_name


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
