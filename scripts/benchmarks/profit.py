"""What each policy makes where links cost money, as a share of the best profit in hindsight."""

from __future__ import annotations

import random
import statistics
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from benchmarks.inputs import TIERS
from benchmarks.revenue_traces import BACKBONES
from densecast.admission.baselines import Threshold
from densecast.admission.catalogue import register
from densecast.formats.topologies import load_topology
from densecast.formats.trace import Row
from densecast.ledger.rules import Rules
from densecast.report.tables import Table
from densecast.simulation.bound import offline_profit
from densecast.simulation.experiment import Experiment
from densecast.simulation.simulator import simulate

VIEWERS = 400
MARGINS = {"thin": 0.7, "fair": 1.5, "rich": 4.0}
"""All the revenue, over the cost of a spanning tree."""

DENSITIES = [2 ** (-step / 2) for step in range(13)]
"""The densities among which the threshold is tuned. At 1 it asks the cost."""


class Terms(NamedTuple):
    """Viewers join during the first `joining` seconds, and all stay until `end`."""

    joining: float
    end: float
    late_admission: bool = True


TERMS = {
    "All join just before a long event": Terms(joining=40, end=36_000),
    "They join throughout it, and pay for what they get": Terms(joining=3600, end=3601),
    "All join just before it, and a refusal is final": Terms(40, 36_000, late_admission=False),
}


class Pooling(Threshold):
    """A threshold to which those who wait along the cheapest branch add their revenue."""

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.offered = {}

    def request(self, node, revenue, name=None):
        self.offered[name] = node, revenue
        return super().request(node, revenue, name)

    def leave(self, name):
        del self.offered[name]
        return super().leave(name)

    def accepts(self, branch, revenue):
        nodes = {edge.child for edge in branch}
        pooled = sum(amount for node, amount in self.offered.values() if node in nodes)
        return super().accepts(branch, pooled if self.late_admission else revenue)


def event(backbone: str, margin: float, terms: Terms) -> Experiment:
    """One channel of 1 Mbit/s, on links that cost their length. Sites differ in population."""
    rng = random.Random(backbone)
    topology = load_topology(backbone, cost_from="length").with_capacity(10**9)
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        (tail.switch, head.switch, topology.costs[tail]) for tail, head, _ in topology.links()
    )
    sites = list(topology.switches)
    nodes = rng.choices(sites, [rng.lognormvariate(0, 1) for _ in sites], k=VIEWERS)
    tiers = rng.choices(TIERS, k=VIEWERS)
    unit = margin * nx.minimum_spanning_tree(graph).size("weight") / sum(tiers)
    source = max(sites, key=graph.degree)
    rows = []
    for number, (node, tier) in enumerate(zip(nodes, tiers)):
        time = terms.joining * number / VIEWERS
        rows.append(Row(time, node, "239.1.0.1", source, revenue=tier * unit))
    return Experiment(topology, rows, end=terms.end)


def shares(experiment: Experiment, terms: Terms) -> dict[str, float]:
    """Each policy's profit over the optimum. The cascade's is its mean over seven draws."""
    optimum = offline_profit(experiment).profit

    def share(policy: str, **settings: object) -> float:
        rules = Rules(policy, pricing="cost", late_admission=terms.late_admission, **settings)
        return simulate(experiment, rules)["profit"] / optimum

    return {
        "greedy": share("greedy"),
        "threshold": share("threshold"),
        "threshold, tuned": max(share("threshold", density=each) for each in DENSITIES),
        "pooling": share(register(Pooling)),
        "resurrection": share("resurrection"),
        "cascade": statistics.fmean(share("cascade", seed=seed) for seed in range(1, 8)),
    }


def run() -> Iterator[Table]:
    for title, terms in TERMS.items():
        rows = []
        for name, margin in MARGINS.items():
            found = [shares(event(each, margin, terms), terms) for each in BACKBONES["held-out"]]
            columns = [[each[policy] for each in found] for policy in found[0]]
            rows.append([name, *(f"{statistics.fmean(c):.0%} ({min(c):.0%})" for c in columns)])
        yield Table(f"{title}: mean (and worst) share of the optimum", ["margin", *found[0]], rows)
