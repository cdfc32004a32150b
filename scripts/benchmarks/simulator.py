"""Ten times the trace, at the same pace and so with as many requests active at once."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.live import resident_bytes
from densecast.evaluation.report.tables import Table
from densecast.evaluation.simulator import Experiment, simulate
from densecast.evaluation.topologies import load_topology
from densecast.evaluation.trace import Trace, write_trace
from densecast.evaluation.workload import Workload
from densecast.ledger.rules import Rules


def run() -> Iterator[Table]:
    topology, found = load_topology("sndlib/germany50"), []
    with tempfile.TemporaryDirectory() as folder:
        for requests in (10_000, 100_000):
            demand = Workload(
                requests=requests, span=requests / 3, stay=150, revenues=[1, 1, 3, 10]
            )
            path = Path(folder, "joins.csv")
            with path.open("w") as file:
                write_trace(file, demand.rows(topology), topology.label)
            output = subprocess.check_output([sys.executable, "-m", __name__, path])
            found.append([requests, *map(float, output.split())])
    rows = [[f"{n:,}", f"{seconds:.1f}", f"{peak / 2**20:.0f}"] for n, seconds, peak in found]
    rows.append([f"{large / small:.2f}×" for small, large in zip(*found)])
    yield Table("The simulator on germany50, with churn", ["requests", "seconds", "peak MiB"], rows)


if __name__ == "__main__":
    network = load_topology("sndlib/germany50").with_capacity(4 * 10**6)
    start = time.perf_counter()
    simulate(Experiment(network, Trace(Path(sys.argv[1]), network)), Rules())
    print(time.perf_counter() - start, resident_bytes("self", "VmHWM"))
