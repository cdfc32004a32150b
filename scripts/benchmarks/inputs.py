"""What the benchmarks run on."""

from __future__ import annotations

import os
import random
from pathlib import Path

from densecast.formats.topologies import load_topology
from densecast.formats.topology import Cable, Site, Topology
from densecast.formats.trace import Trace
from densecast.inputs.errors import InputError
from densecast.simulation.experiment import Experiment
from tests.postgres import Server, find_programs

REPOSITORY = Path(__file__).resolve().parents[2]
OTHERS_DATA = Path(os.environ.get("DENSECAST_TEST_DATA", REPOSITORY.parent / "shared"))
WORKLOADS = {
    "geant-flat": ("sndlib/geant", 6),
    "geant-tiered": ("sndlib/geant", 6),
    "germany50-tiered": ("sndlib/germany50", 4),
    "germany50-churn": ("sndlib/germany50", 4),
    "gabriel200-tiered": ("gabriel/200/0", 4),
    "geant-light": ("sndlib/geant", 100),
}
"""Each trace's topology, and its links' capacity in Mbit/s."""

TIERS = [1] * 7 + [3, 3, 10]
"""The revenues of generated requests, drawn with equal chance."""


def workload(name: str) -> Experiment:
    key, capacity = WORKLOADS[name]
    topology = load_topology(key).with_capacity(capacity * 10**6)
    return Experiment(topology, list(Trace(REPOSITORY / "workloads" / f"{name}.csv", topology)))


def postgres_server() -> Server:
    """A PostgreSQL server of the benchmark's own, to be used in a `with` block."""
    if not find_programs():
        raise InputError("this benchmark needs PostgreSQL; install postgresql")
    return Server()


def gabriel(switches: int) -> Topology:
    """A Gabriel graph on random points, for sizes that topohub lacks.

    Two points are joined if no other lies in the circle that has them as its diameter.
    """
    rng = random.Random(1)
    points = [complex(rng.random(), rng.random()) for _ in range(switches)]
    cables = []
    for a, here in enumerate(points):
        near = sorted(range(switches), key=lambda b, here=here: abs(points[b] - here))[1:30]
        for rank, b in enumerate(near):
            centre, radius = (here + points[b]) / 2, abs(here - points[b]) / 2
            if a < b and all(abs(points[c] - centre) > radius for c in near[:rank]):
                cables.append(Cable(a + 1, b + 1, None))
    return Topology(
        f"gabriel:{switches}", [Site(f"s{n}", f"s{n}") for n in range(switches)], cables
    )
