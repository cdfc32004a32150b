"""Ten minutes in which 50 hosts join and 50 leave each second, on a congested germany50."""

from __future__ import annotations

import random
import statistics
import time
from collections.abc import Iterator

from benchmarks.emulated import Population, emulated
from benchmarks.inputs import workload
from benchmarks.live import resident_bytes
from densecast.openflow.pipeline.tables import CHANNELS
from densecast.report.tables import Table

MINUTES = 10
JOINS_PER_SECOND = 50
PRESENT = 500


def run() -> Iterator[Table]:
    experiment, rng = workload("germany50-churn"), random.Random(1)
    population = Population(experiment.topology, experiment.rows)
    present, absent, minutes = [], population.joins[:], []
    with emulated(population) as running:
        start = time.perf_counter()
        for minute in range(MINUTES):
            waits = []
            for number in range(60 * JOINS_PER_SECOND):
                due = start + 60 * minute + number / JOINS_PER_SECOND
                if len(present) == PRESENT:
                    absent.append(present.pop(rng.randrange(PRESENT)))
                    running.report(*absent[-1], joins=False)
                running.idle(due - time.perf_counter())
                present.append(absent.pop(rng.randrange(len(absent))))
                sent = time.perf_counter()
                running.report(*present[-1])
                waits.append(1000 * (running.decided([present[-1][0].port.switch]) - sent))
            memory = resident_bytes(running.controller.process.pid) / 2**20
            minutes.append(
                (memory, statistics.median(waits), statistics.quantiles(waits, n=100)[98])
            )
        for join in present:
            running.report(*join, joins=False)
        running.confirmed()
    pipelines = [switch.pipeline for switch in population.network.switches.values()]
    flows = [flow for p in pipelines for flow in p.tables[CHANNELS].values() if flow.cookie % 2**32]
    left = sum(bool(flow.instructions) for flow in flows) + sum(len(p.groups) for p in pipelines)
    second, last = minutes[1], minutes[-1]
    rows = [
        ["second minute", *(f"{figure:.2f}" for figure in second)],
        ["last minute", *(f"{figure:.2f}" for figure in last)],
        ["change", *(f"{b / a - 1:+.1%}" for a, b in zip(second, last))],
    ]
    title = f"Churn; afterwards {left} forwarding flows and groups were left"
    yield Table(title, ["", "MiB", "median ms", "p99 ms"], rows)
