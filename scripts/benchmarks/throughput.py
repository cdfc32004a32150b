"""Joins a second: a whole trace sent at once, until it is decided, stored and confirmed."""

from __future__ import annotations

import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.emulated import Population, emulated, floor, free_port
from benchmarks.inputs import workload
from densecast.inputs.units import format_rate
from densecast.report.tables import Table
from tests.emulator.switch import BARRIER, FLOW_MOD
from tests.emulator.wires import Wires

ROUNDS = 5


def ours(population: Population) -> tuple[float, float]:
    """Joins a second, and the share admitted."""
    with emulated(population) as running:
        for host, group in population.joins:
            running.report(host, group)
        start = time.perf_counter()
        seconds, summary = running.confirmed() - start, running.summary()
    if summary["requests"] != len(population.joins):
        raise RuntimeError(f"joins were lost: {summary['dropped']}")
    return len(population.joins) / seconds, summary["admitted"] / summary["requests"]


def reference(population: Population) -> float:
    network, port = population.network, free_port()

    def heard(kind: int) -> int:
        return sum(switch.heard[kind] for switch in network.switches.values())

    with tempfile.TemporaryDirectory() as folder, floor(Path(folder), port):
        with closing(Wires(network, port)) as wires:
            wires.until(lambda: heard(FLOW_MOD) == len(network.switches))
            wires.idle(0.5)
            for host, group in population.joins:
                network.punt(host.port, host.join(group))
            start = time.perf_counter()
            wires.until(lambda: heard(BARRIER) == len(population.joins))
        return len(population.joins) / (wires.last_change - start)


def run() -> Iterator[Table]:
    rows = []
    for name in ("germany50-tiered", "gabriel200-tiered"):
        experiment = workload(name)
        for topology in (experiment.topology, experiment.topology.with_capacity(10**10)):
            rounds = [
                (
                    *ours(Population(topology, experiment.rows)),
                    reference(Population(topology, experiment.rows)),
                )
                for _ in range(ROUNDS)
            ]
            rate, admitted, floor_rate = map(statistics.median, zip(*rounds))
            figures = f"{admitted:.0%}", f"{rate:,.0f}", f"{floor_rate:,.0f}"
            capacity = format_rate(topology.cables[0].capacity_bps)
            rows.append([name, capacity, *figures, f"{rate / floor_rate:.2f}×"])
    header = ["trace", "links", "admitted", "densecast", "reference", "ratio"]
    yield Table("Joins a second", header, rows, labels=2)
