"""An experiment: the network and the demand that stay fixed while policies are compared."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Optional

from densecast.config import Links, Tariff
from densecast.formats.costs import CostChange
from densecast.formats.failures import Failure
from densecast.formats.topology import Topology
from densecast.formats.trace import Load, Row, Trace
from densecast.formats.workload import Workload
from densecast.ledger.earnings import ACCOUNTS
from densecast.ledger.events import LinkSet
from densecast.network.links import Port
from densecast.network.terms import LinkTerms

TAIL_SECONDS = 5.0
"""How long a scenario with no duration goes on after its last arrival or departure."""

REPAIR_SECONDS = 0.18
"""How long a controller 50 ms away from its switches may take to repair a tree."""


class Terms(NamedTuple):
    """What every channel is promised. None leaves a term to the configuration's `channels`."""

    max_hops: Optional[int] = None
    max_delay: Optional[float] = None
    protect: Optional[bool] = None


class Stream(NamedTuple):
    """A trace's channel."""

    source: int
    group: str
    vlan: int
    rate_bps: int


class Stay(NamedTuple):
    """A request, and when it leaves or the run ends."""

    row: Row
    left: float

    @property
    def stream(self) -> Stream:
        return Stream(self.row.source, self.row.group, self.row.vlan, self.row.rate)

    def worth(self, accounts: str) -> float:
        """What it earns if it is served throughout."""
        seconds = self.left - self.row.time
        return ACCOUNTS[accounts].worth(self.row.revenue, seconds, seconds)


@dataclass
class Experiment:
    """`rows` are in order of time, and `workload` is what generated them, if anything did.

    `links` and `channels` are those sections of a configuration.
    """

    topology: Topology
    rows: Iterable[Row]
    background: Sequence[Load] = ()
    end: float | None = None
    poll_interval: float = 1.0
    failures: Sequence[Failure] = ()
    repair_time: float = REPAIR_SECONDS
    workload: Workload | None = None
    links: Links = field(default_factory=Links)
    channels: Sequence[Tariff] = ()
    terms: Terms = field(default_factory=Terms)
    costs: Sequence[CostChange] = ()

    @property
    def has_costs(self) -> bool:
        """Whether the topology, the configuration or a schedule says what links cost."""
        ports = any(entry.cost is not None for entry in self.links.ports)
        return bool(self.topology.costs or self.costs) or ports or self.links.cost != Links().cost

    def has_term(self, term: str) -> bool:
        """Whether any channel may have this one of the `Terms`."""
        return any(getattr(each, term) for each in (self.terms, *self.channels))

    def stays(self) -> list[Stay]:
        """The requests that are made before the run ends."""
        rows = [row for row in self.rows if self.end is None or row.time <= self.end]
        end = self.end or max([row.time + (row.duration or 0) for row in rows], default=0.0)
        return [
            Stay(row, end if row.duration is None else min(end, row.time + row.duration))
            for row in rows
        ]

    def link_events(self) -> Iterator[LinkSet]:
        """Bring up each direction of each cable. `links` overrides what the topology says."""
        topology = self.topology
        terms, names = LinkTerms(self.links), topology.label
        for tail, head, capacity_bps in topology.links():
            ends = self.named_in_links(tail), self.named_in_links(head)
            yield LinkSet(
                0.0,
                tail,
                head,
                capacity_bps=terms.capacities.get(ends[0], capacity_bps),
                stream_share=terms.stream_share(ends[0]),
                cost=terms.cost(*ends, stated=topology.costs.get(tail)),
                delay=terms.delay(*ends, stated=topology.delays.get(tail)) or 0.0,
                names=(names(tail.switch), names(head.switch)),
            )

    def named_in_links(self, port: Port) -> Port:
        """A port as a configuration names it, with its switch's datapath id."""
        return Port(self.topology.datapath_id(port.switch), port.number)

    def redrawn(self, seed: int) -> Experiment:
        """The experiment with a new trace from its workload. Seed 1 gives the trace it has."""
        if self.workload is None or seed == 1:
            return self
        workload = self.workload.model_copy(update={"seed": self.workload.seed + seed - 1})
        rows = list(workload.rows(self.topology))
        end = end_after(rows) if self.end == end_after(self.rows) else self.end
        return replace(self, rows=rows, end=end)

    def warnings(self) -> list[str]:
        """What a user should know of the inputs before trusting the results."""
        warnings = [*self.topology.warnings]
        warnings += self.rows.warnings if isinstance(self.rows, Trace) else []
        component = self.topology.components()
        if (parts := len(set(component.values()))) > 1:
            cut_off = sum(component[row.node] != component[row.source] for row in self.rows)
            if cut_off:
                warnings.append(
                    f"{cut_off} request{'s' * (cut_off > 1)} cannot reach the source under any"
                    f" policy: {self.topology.name} is in {parts} separate parts"
                )
        if self.end is not None and (late := sum(row.time > self.end for row in self.rows)):
            warnings.append(f"left out {late} requests that come after the end, at {self.end:g} s")
        for what, entries in (("failures", self.failures), ("changes of cost", self.costs)):
            end = (self.end or end_after(self.rows) - TAIL_SECONDS) if entries else 0.0
            if late := sum(entry.time > end for entry in entries):
                warnings.append(f"the run ends at {end:g} s, before {late} of the {what}")
        return list(dict.fromkeys(warnings))


def end_after(rows: Iterable[Row]) -> float:
    """The time at which a scenario with these rows and no duration ends."""
    return TAIL_SECONDS + max(row.time + (row.duration or 0) for row in rows)
