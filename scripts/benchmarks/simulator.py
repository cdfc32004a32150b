"""The simulator: beside another checkout, with and without waiting, and on a long trace."""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import networkx as nx

from benchmarks.checkouts import THIS, Checkout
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


def run(beside: Checkout) -> Iterator[Table]:
    yield _with_viewers_waiting(beside)
    yield _on_500_switches(beside)
    yield _ten_times_the_trace()


def _with_viewers_waiting(beside: Checkout) -> Table:
    """The lifelike traces, in which hundreds of requests wait at a time. Settings are default."""
    rows, totals = [], []
    for trace in sorted((OTHERS_DATA / "lifelike").glob("*.csv")):
        options = [trace, "--topology", trace.with_suffix(".edges"), "--json"]
        totals.append(figures := _compared(beside, options))
        rows.append([trace.stem, *_cells(*figures)])
    if not rows:
        print(f"no lifelike traces are under {OTHERS_DATA}", file=sys.stderr)
    else:
        rows.append(["all", *_cells(*map(sum, zip(*totals)))])
    header = ["trace", THIS.name, beside.name, "faster", "earned", "greedy"]
    return Table("CPU seconds to simulate the lifelike traces", header, rows)


def _compared(beside: Checkout, options: list) -> tuple[float, ...]:
    """The CPU seconds and revenue of the cascade, of the other checkout's, and of greedy."""
    runs = (THIS, "cascade"), (beside, "cascade"), (THIS, "greedy")
    rounds = [[_simulate(*each, options) for each in runs] for _ in range(ROUNDS)]
    return tuple(figure for run in zip(*rounds) for figure in statistics.median_low(run))


def _cells(*figures: float) -> list[str]:
    ours, earned, theirs, they_earned, greedy, _ = figures
    faster, gain = f"{theirs / ours:.1f}×", f"{earned / they_earned - 1:+.1%}"
    return [f"{ours:.1f}", f"{theirs:.1f}", faster, gain, f"{greedy:.1f}"]


def _on_500_switches(beside: Checkout) -> Table:
    rows = []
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
            options = [trace, "--topology", name, "--capacity", capacity]
            options += ["--density", density, "--json"]
            rows.append([network, capacity, str(density), *_cells(*_compared(beside, options))])
    header = ["network", "links", "density", THIS.name, beside.name, "faster", "earned", "greedy"]
    return Table("CPU seconds to simulate 5,000 joins on 500 switches", header, rows, labels=2)


def _simulate(checkout: Checkout, policy: str, options: list) -> tuple[float, float]:
    """The CPU seconds that the whole command took, and the revenue earned."""
    before = os.times()
    command = checkout.python("-m", "densecast", "simulate", "--policy", policy, *options)
    report = json.loads(subprocess.check_output(command, stderr=subprocess.DEVNULL))
    after = os.times()
    seconds = after.children_user - before.children_user
    seconds += after.children_system - before.children_system
    return seconds, report["policies"][policy]["revenue"]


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
