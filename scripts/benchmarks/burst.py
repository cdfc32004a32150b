"""A popular programme starts on a congested network: 1,000 joins at once, and one by one."""

from __future__ import annotations

import random
import time
from collections import Counter
from collections.abc import Iterator

from benchmarks.emulated import Population, emulated
from benchmarks.inputs import TIERS, workload
from densecast.formats.trace import Row
from densecast.report.tables import Table

JOINS = 1000
PROGRAMME = "239.9.0.1"


def trial(at_once: bool) -> list[str]:
    experiment, rng = workload("gabriel200-tiered"), random.Random(1)
    topology = experiment.topology
    viewers = [
        Row(0, rng.choice(topology.switches), PROGRAMME, 1, revenue=rng.choice(TIERS))
        for _ in range(JOINS)
    ]
    # One viewer comes early, or other channels might take every link out of the source.
    early = Row(0, topology.switches[-1], PROGRAMME, 1)
    population = Population(topology, [early, *experiment.rows[:1200], *viewers])
    with emulated(population) as running:
        running.report(*population.joins[0])
        running.confirmed()
        for host, group in population.joins[1:-JOINS]:
            running.report(host, group)
        running.confirmed()
        start = time.perf_counter()
        for host, group in population.joins[-JOINS:]:
            running.report(host, group)
            if not at_once:
                running.decided([host.port.switch])
        seconds = running.confirmed() - start
        running.wait_for(settled=True)  # A tree that is moving is on its old links too.
        requests = running.controller.api.get("requests", group=PROGRAMME, limit=JOINS)["requests"]
        reached, loads = running.delivery(PROGRAMME), Counter()
        for group, row in population.channels.items():
            loads.update({port: n * row.rate for port, n in running.delivery(group).items()})
    served = sum(reached[host.port] for host, _ in population.joins[-JOINS:])
    admitted = sum(request["status"] == "admitted" for request in requests)
    fullest = max(loads[tail] / capacity_bps for tail, _, capacity_bps in topology.links())
    counts = map(str, (len(requests), admitted, served))
    return ["at once" if at_once else "one by one", f"{seconds:.2f}", *counts, f"{fullest:.0%}"]


def run() -> Iterator[Table]:
    header = ["joins", "seconds", "decided", "admitted", "reached by the tables", "fullest link"]
    yield Table(f"{JOINS:,} joins on gabriel/200", header, [trial(True), trial(False)])
