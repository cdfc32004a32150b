"""An experiment: the network and the demand that stay fixed while policies are compared."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Optional

from densecast.config import Links, Tariff
from densecast.formats.failures import Failure
from densecast.formats.topology import Topology
from densecast.formats.trace import Load, Row, Trace
from densecast.formats.workload import Workload
from densecast.ledger.events import LinkSet
from densecast.network.links import Port

TAIL_SECONDS = 5.0
"""How long a scenario with no duration goes on after its last arrival or departure."""


class Terms(NamedTuple):
    """What every channel is promised. None leaves a term to the configuration's `channels`."""

    max_hops: Optional[int] = None
    max_delay: Optional[float] = None
    protect: Optional[bool] = None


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
    workload: Workload | None = None
    links: Links = field(default_factory=Links)
    channels: Sequence[Tariff] = ()
    terms: Terms = field(default_factory=Terms)

    def link_events(self) -> Iterator[LinkSet]:
        """Bring up each direction of each cable, as the topology and then `links` describe it."""
        entries = {Port(entry.switch, entry.port): entry for entry in self.links.ports}
        for tail, head, capacity_bps in self.topology.links():
            values = {"stream_share": self.links.stream_share, "cost": self.links.cost}
            if entry := entries.get(tail):
                values |= entry.model_dump(
                    include={"stream_share", "cost", "delay"}, exclude_none=True
                )
                capacity_bps = entry.capacity or capacity_bps
            yield LinkSet(0.0, tail, head, capacity_bps, open=True, **values)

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
        return list(dict.fromkeys(warnings))


def end_after(rows: Iterable[Row]) -> float:
    """The time at which a scenario with these rows and no duration ends."""
    return TAIL_SECONDS + max(row.time + (row.duration or 0) for row in rows)
