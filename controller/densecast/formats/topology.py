"""A topology: named switches, numbered from 1, and full-duplex cables between them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from densecast.inputs.errors import InputError, printable, quoted, suggestion
from densecast.inputs.names import folded
from densecast.network.links import Port
from densecast.network.parts import breadth_first


class Site(NamedTuple):
    """A switch's names, its place on a map and, if the file gives one, its datapath id."""

    id: str
    label: str = ""
    position: tuple[float, float] | None = None
    datapath_id: int | None = None


class StatedHost(NamedTuple):
    """A host that the file lists, with the speed and delay of the link to it."""

    name: str
    port: Port
    capacity_bps: int | None = None
    delay: float | None = None


class Cable(NamedTuple):
    """A full-duplex link. `capacity_bps` is from `a` to `b`, and None where it is not known."""

    a: int
    b: int
    capacity_bps: int | None = None


@dataclass
class Topology:
    """Switches, cables and hosts.

    By a cable's index, `return_bps` has its capacity from `b` to `a` where that differs, and
    `port_numbers` its two ports where the file gives them. By the port that a link leaves, `costs`
    has its cost and `delays` its delay in seconds, where those are known. `unused` names the
    links' attributes that were not read.
    """

    name: str
    sites: list[Site]
    cables: list[Cable]
    warnings: list[str] = field(default_factory=list)
    return_bps: dict[int, int] = field(default_factory=dict)
    format: str = ""
    costs: dict[Port, float] = field(default_factory=dict)
    delays: dict[Port, float] = field(default_factory=dict)
    hosts: list[StatedHost] = field(default_factory=list)
    port_numbers: dict[int, tuple[int, int]] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)

    @property
    def switches(self) -> range:
        return range(1, len(self.sites) + 1)

    def switch(self, name: str) -> int:
        """The switch with this label, id or host, in that order. Letter case decides only ties."""
        for spelling in (name, folded(name)):
            found = self._by_name.get(spelling, [])
            if len(found) == 1:
                return found[0]
            if found:
                ids = ", ".join(printable(self.sites[switch - 1].id) for switch in found[:8])
                raise ValueError(f"{quoted(name)} labels {len(found)} nodes; use an id: {ids}")
        if folded(name) in self._by_host:
            return self._by_host[folded(name)]
        names = [*map(self.label, self.switches), *(host.name for host in self.hosts)]
        raise ValueError(f"unknown node {quoted(name)}{printable(suggestion(name, names, 0.3))}")

    def label(self, switch: int) -> str:
        """A name that `switch` accepts: the label if it is unique, else the id."""
        site = self.sites[switch - 1]
        return site.label if self._by_name.get(site.label) == [switch] else site.id

    def datapath_id(self, switch: int) -> int:
        """The id by which a controller knows a switch: the file's own, or else its number."""
        stated = self.sites[switch - 1].datapath_id
        return switch if stated is None else stated

    def check_datapath_ids(self) -> None:
        """Refuse a topology in which a controller could not tell two switches apart."""
        for id, switches in Counter(map(self.datapath_id, self.switches)).items():
            if switches > 1:
                cause = f"{switches} switches would have the datapath id {id}; give each a dpid"
                raise InputError.at(self.name, None, cause)

    def with_known_capacity(self, capacity_bps: int | None, default_bps: int | None) -> Topology:
        """Give `capacity_bps` to every cable, or else `default_bps` to those that have none."""
        cables = [Cable(a, b, capacity_bps or own or default_bps) for a, b, own in self.cables]
        return replace(self, cables=cables, return_bps={} if capacity_bps else self.return_bps)

    def with_capacity(self, capacity_bps: int | None, default_bps: int | None = None) -> Topology:
        """The same as `with_known_capacity`, but a cable left with no capacity is an error."""
        topology = self.with_known_capacity(capacity_bps, default_bps)
        unknown = [cable for cable in topology.cables if cable.capacity_bps is None]
        if unknown:
            ends = " to ".join(quoted(self.label(switch)) for switch in unknown[0][:2])
            cause = (
                f"{len(unknown)} links have no speed, the first from {ends}; give a capacity, as in"
                " --default-capacity 10Mbit for these links or --capacity 10Mbit for all"
            )
            raise InputError.at(self.name, None, cause)
        return topology

    def hops_from(self, source: int) -> dict[int, int]:
        """The fewest hops from a switch to each one that it can reach."""
        hops = {source: 0}
        for near, far in breadth_first([source], self._neighbours.__getitem__):
            hops[far] = hops[near] + 1
        return hops

    def components(self) -> dict[int, int]:
        """Maps each switch to the lowest one that it can reach."""
        lowest: dict[int, int] = {}
        for switch in self.switches:
            if switch not in lowest:
                lowest |= dict.fromkeys(self.hops_from(switch), switch)
        return lowest

    def wiring(self) -> Iterator[tuple[Port, Port, int]]:
        """Each cable's two ports, and its capacity from the first to the second."""
        used: Counter[int] = Counter()
        for index, (a, b, capacity_bps) in enumerate(self.cables):
            used.update((a, b))
            first, second = self.port_numbers.get(index, (used[a], used[b]))
            yield Port(a, first), Port(b, second), capacity_bps or 0

    def links(self) -> Iterator[tuple[Port, Port, int]]:
        """Both directions of every cable, each with its own capacity."""
        for index, (a, b, capacity_bps) in enumerate(self.wiring()):
            yield a, b, capacity_bps
            yield b, a, self.return_bps.get(index, capacity_bps)

    def between(self, a: int, b: int) -> list[Port]:
        """The ports at both ends of every cable between two switches, which must have one."""
        tails = [tail for tail, head, _ in self.links() if {tail.switch, head.switch} == {a, b}]
        if not tails:
            raise ValueError(f"no link joins {quoted(self.label(a))} and {quoted(self.label(b))}")
        return tails

    @cached_property
    def _neighbours(self) -> dict[int, list[int]]:
        neighbours: dict[int, list[int]] = {switch: [] for switch in self.switches}
        for a, b, _ in self.cables:
            neighbours[a].append(b)
            neighbours[b].append(a)
        return neighbours

    @cached_property
    def _by_host(self) -> dict[str, int]:
        return {folded(host.name): host.port.switch for host in self.hosts}

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        by_name: dict[str, list[int]] = {}
        for spell in (folded, str):
            for names in ([s.id for s in self.sites], [s.label for s in self.sites]):
                found: dict[str, list[int]] = {}
                for switch, name in enumerate(names, 1):
                    if name:
                        found.setdefault(spell(name), []).append(switch)
                by_name |= found
        return by_name
