"""2,000 switches and 200,000 members: how far one controller gets, beside another checkout."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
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
        first, last = _load(network)
        ours = network.running.seconds_to_find, *first.figures
        network.running.confirmed()
        further = [*last.figures, network.join_ms(), network.idle_percent(seconds=20)]
    with postgres_server() as server, backbone(topology, state=server.new_database()) as network:
        on_postgres = network.running.seconds_to_find, *next(_load(network)).figures
    with backbone(topology, beside) as network:
        theirs = network.running.seconds_to_find, *next(_load(network)).figures
    rows = [
        [THIS.name, *map(shown, ours)],
        [f"{THIS.name} on PostgreSQL", *map(shown, on_postgres)],
        [beside.name, *map(shown, theirs)],
        ["ratio, on SQLite", *(f"{a / b:.2f}×" for a, b in zip(ours, theirs))],
    ]
    yield Table(f"{SWITCHES:,} switches", ["", "seconds to find", *LOADING], rows)
    header = [*LOADING, "a join alone, ms", "idle, % of a core"]
    title = f"{THIS.name} after loading for up to {MOST_SECONDS} s"
    yield Table(title, header, [list(map(shown, further))], labels=0)


def _load(network: Backbone) -> Iterator[Progress]:
    """Load members, and yield how far that has got: at `COMPARED`, and at the end."""
    start, batches, members = time.perf_counter(), network.load(), 0
    for goal in (COMPARED, len(network.members)):
        while members < goal and time.perf_counter() < start + MOST_SECONDS:
            members = next(batches)
        seconds = time.perf_counter() - start
        progress = Progress(members, seconds, network.flows(), network.peak_mib())
        print(f"  found in {network.running.seconds_to_find:.0f} s;", progress, file=sys.stderr)
        yield progress
