"""What the benchmarks run on."""

from __future__ import annotations

import os
from pathlib import Path

import networkx as nx

from densecast.evaluation.simulator import Experiment
from densecast.evaluation.topologies import load_topology
from densecast.evaluation.trace import Trace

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


def steiner_instance(path: Path) -> tuple[nx.Graph, dict[int, float]]:
    """A graph and its prizes, from a file in SteinLib's format."""
    graph, prizes = nx.Graph(), {}
    for kind, *numbers in filter(None, map(str.split, path.read_text().splitlines())):
        if kind == "E":
            graph.add_edge(int(numbers[0]), int(numbers[1]), weight=float(numbers[2]))
        elif kind == "TP":
            prizes[int(numbers[0])] = float(numbers[1])
    return graph, prizes
