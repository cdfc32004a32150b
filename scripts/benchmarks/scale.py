"""A backbone's load beside a tenth of it: memory, and the cost of only polling and querying."""

from __future__ import annotations

import time
from collections.abc import Iterator

from benchmarks.emulated import Population, emulated
from benchmarks.inputs import TIERS
from benchmarks.live import resident_bytes
from densecast.config import Igmp
from densecast.evaluation.report.tables import Table
from densecast.evaluation.topologies import load_topology
from densecast.evaluation.workload import Workload

AT_ONCE = 1000


def trial(switches: int) -> list[float]:
    topology = load_topology(f"gabriel/{switches}/0").with_capacity(10**10)
    demand = Workload(requests=100 * switches, channels=4 * switches, revenues=TIERS)
    population = Population(topology, demand.rows(topology))
    with emulated(population) as running:
        start = time.perf_counter()
        for number, (host, group) in enumerate(population.joins, 1):
            running.report(host, group)
            if number % AT_ONCE == 0:
                running.decided(topology.switches)
        loading = running.confirmed() - start
        running.load_links(demand.rate)
        running.idle(5)
        before, seconds = running.cpu_seconds(), Igmp().query_interval
        running.idle(seconds)
        share = (running.cpu_seconds() - before) / seconds
        summary, peak = running.summary(), resident_bytes(running.controller.process.pid, "VmHWM")
    tables = [switch.pipeline.tables.values() for switch in population.network.switches.values()]
    flows = sum(len(table) for each in tables for table in each)
    sizes = summary["switches"], summary["channels"], summary["active"]["admitted"], flows
    return [*sizes, loading, peak / 2**20, 100 * share]


def run() -> Iterator[Table]:
    """A switch that timed out would be dropped, which ends the benchmark with an error."""
    small, large = trial(50), trial(500)
    rows = [[f"{figure:,.0f}" for figure in found] for found in (small, large)]
    rows.append([f"{b / a:.1f}×" for a, b in zip(small, large)])
    header = [
        "switches",
        "channels",
        "served",
        "flows",
        "seconds to load",
        "peak MiB",
        "idle % CPU",
    ]
    yield Table("Scale", header, rows, labels=0)
