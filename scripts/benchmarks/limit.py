"""2,000 switches and 200,000 members: how far one controller gets, on each database."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.backbone import Backbone, backbone, shown
from benchmarks.inputs import gabriel, postgres_server
from densecast.report.tables import Table

SWITCHES = 2000
COMPARED = 25_000
"""Each database takes this many members. The first are the dearest, since their trees are new."""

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


def run() -> Iterator[Table]:
    topology = gabriel(SWITCHES)
    with backbone(topology) as network:
        # Idle work is timed first: once all is loaded, the emulator cannot answer every poll.
        idle = network.idle_percent(seconds=10)
        rows = [_row("SQLite", network, progress) for progress in _load(network)]
    with postgres_server() as server, backbone(topology, state=server.new_database()) as network:
        rows.append(_row("PostgreSQL", network, next(_load(network))))
    yield Table("Loading", ["", "seconds to find the network", *LOADING], rows)
    yield Table("Idle, before any join", ["", "% of a core"], [["SQLite", shown(idle)]])


def _row(database: str, network: Backbone, progress: Progress) -> list[str]:
    return [database, *map(shown, (network.running.seconds_to_find, *progress.figures))]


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
