"""2,000 switches and 200,000 members: how far one controller gets, beside another checkout."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from benchmarks.backbone import Backbone, backbone, shown
from benchmarks.checkouts import THIS, Checkout
from benchmarks.inputs import gabriel, postgres_server
from densecast.report.tables import Table

SWITCHES = 2000
COMPARED = 25_000
"""Each controller loads this many members. The first are the dearest, since their trees are new."""

MOST_SECONDS = 300
"""Loading stops after this long."""


class Progress(NamedTuple):
    members: int
    seconds: float
    flows: int
    peak_mib: float

    @property
    def figures(self) -> tuple[float, ...]:
        per_flow_kib = 1024 * self.peak_mib / self.flows
        return self.members, self.members / self.seconds, self.flows, self.peak_mib, per_flow_kib


LOADING = ["members", "joins a second", "flows", "peak MiB", "KiB a flow"]


def run(beside: Checkout) -> Iterator[Table]:
    topology = gabriel(SWITCHES)
    with backbone(topology) as network:
        # Idle work is timed first: once all is loaded, the emulator cannot answer every poll.
        idle = network.idle_percent(seconds=10)
        found, ours = [network.running.seconds_to_find], list(_load(network))
    with backbone(topology, beside) as network:
        found, theirs = [*found, network.running.seconds_to_find], list(_load(network))
    with postgres_server() as server, backbone(topology, state=server.new_database()) as network:
        found, on_postgres = [*found, network.running.seconds_to_find], next(_load(network))
    names = THIS.name, beside.name, f"{THIS.name} on PostgreSQL"
    rows = [[name, shown(seconds)] for name, seconds in zip(names, found)]
    rows.insert(2, ["ratio", f"{found[0] / found[1]:.2f}×"])
    yield Table("Finding every link, host and source", ["", "seconds"], rows)
    rows = _compared(names, ours[0], theirs[0])
    rows.append([names[2], *map(shown, on_postgres.figures)])
    yield Table(f"The first {COMPARED:,} members", ["", *LOADING], rows)
    rows = _compared(names, ours[1], theirs[1])
    yield Table(f"Loading for {MOST_SECONDS} s", ["", *LOADING], rows)
    yield Table("Idle, before any join", ["", "% of a core"], [[THIS.name, shown(idle)]])


def _compared(names: Sequence[str], ours: Progress, theirs: Progress) -> list[list[str]]:
    rows = [[name, *map(shown, each.figures)] for name, each in zip(names, (ours, theirs))]
    return [*rows, ["ratio", *(f"{a / b:.2f}×" for a, b in zip(ours.figures, theirs.figures))]]


def _load(network: Backbone) -> Iterator[Progress]:
    """Load members, and yield how far that has got: at `COMPARED`, and at the end."""
    start, batches, members = time.perf_counter(), network.load(), 0
    for goal in (COMPARED, len(network.members)):
        while members < goal and time.perf_counter() < start + MOST_SECONDS:
            members = next(batches)
        network.running.wires.until(lambda: network.running.summary()["settled"], timeout=120)
        seconds = time.perf_counter() - start
        progress = Progress(members, seconds, network.flows(), network.peak_mib())
        print(f"  found in {network.running.seconds_to_find:.0f} s;", progress, file=sys.stderr)
        yield progress
