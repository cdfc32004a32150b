"""The simulator: the cascade beside greedy, with and without waiting, and on a long trace."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import networkx as nx

from benchmarks.inputs import OTHERS_DATA, TIERS
from benchmarks.live import resident_bytes
from densecast.formats.topologies import load_topology
from densecast.formats.trace import Trace, write_trace
from densecast.formats.workload import Workload
from densecast.ledger.rules import Rules
from densecast.report.tables import Table
from densecast.simulation.experiment import Experiment
from densecast.simulation.simulator import simulate

SETTINGS = [
    ("small world", "60Mbit", 1),
    ("small world", "60Mbit", 0.1),
    ("Gabriel", "10Gbit", 0.1),
]
"""The network, its links' capacity, and the density."""

ROUNDS = 3
POLICIES = ("cascade", "greedy")


def run() -> Iterator[Table]:
    rows = [*_with_viewers_waiting(), *_on_500_switches()]
    yield Table("CPU seconds to simulate", ["trace", *POLICIES], rows)
    yield _ten_times_the_trace()


def _with_viewers_waiting() -> Iterator[list[str]]:
    """The lifelike traces, in which hundreds of requests wait at a time. Settings are default."""
    traces = sorted((OTHERS_DATA / "lifelike").glob("*.csv"))
    if not traces:
        print(f"no lifelike traces are under {OTHERS_DATA}", file=sys.stderr)
        return
    times = [_seconds([trace, "--topology", trace.with_suffix(".edges")]) for trace in traces]
    yield [f"{len(traces)} lifelike traces", *(f"{sum(each):.1f}" for each in zip(*times))]


def _on_500_switches() -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        trace, small_world = Path(folder, "joins.csv"), Path(folder, "small-world.edges")
        graph = nx.connected_watts_strogatz_graph(500, 4, 0.1, seed=1)
        small_world.write_text("".join(f"s{a} s{b}\n" for a, b in graph.edges))
        for network, capacity, density in SETTINGS:
            name = "gabriel/500/0" if network == "Gabriel" else str(small_world)
            topology = load_topology(name)
            with trace.open("w") as file:
                demand = Workload(requests=5000, revenues=TIERS)
                write_trace(file, demand.rows(topology), topology.label)
            options = [trace, "--topology", name, "--capacity", capacity, "--density", density]
            title = f"5,000 joins on 500 switches: {network}, {capacity}, density {density}"
            yield [title, *(f"{each:.1f}" for each in _seconds(options))]


def _seconds(options: list) -> list[float]:
    """The CPU seconds of the whole command under each policy, as the median of the rounds."""
    rounds = [[_simulate(policy, options) for policy in POLICIES] for _ in range(ROUNDS)]
    return [statistics.median(each) for each in zip(*rounds)]


def _simulate(policy: str, options: list) -> float:
    command = [sys.executable, "-m", "densecast", "simulate", "--json", "--policy", policy]
    before = os.times()
    subprocess.run([*command, *map(str, options)], capture_output=True, check=True)
    after = os.times()
    seconds = after.children_user - before.children_user
    return seconds + after.children_system - before.children_system


def _ten_times_the_trace() -> Table:
    """The longer trace keeps the same pace, and so has as many requests active at once."""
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
    return Table(
        "The simulator on germany50, with churn", ["requests", "seconds", "peak MiB"], rows
    )


if __name__ == "__main__":
    network = load_topology("sndlib/germany50").with_capacity(4 * 10**6)
    start = time.process_time()
    simulate(Experiment(network, Trace(Path(sys.argv[1]), network)), Rules())
    print(time.process_time() - start, resident_bytes("self", "VmHWM"))
