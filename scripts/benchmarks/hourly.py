"""What each policy makes under hourly accounts, as a share of each instant's best profit."""

from __future__ import annotations

import math
from collections.abc import Iterator

import networkx as nx

from benchmarks.inputs import TIERS
from benchmarks.profit import MARGINS
from benchmarks.revenue_traces import BACKBONES
from densecast.formats.topologies import load_topology
from densecast.formats.workload import Workload
from densecast.ledger.earnings import HOUR
from densecast.ledger.rules import Rules
from densecast.report.tables import Table
from densecast.simulation.bound import hourly_profit
from densecast.simulation.experiment import Experiment
from densecast.simulation.simulator import simulate

SHAPES = [{}, {"peak": 6}, {"requests": 2000}]
"""Steady churn, an evening peak, and a crowd of five times as many."""

POLICIES = {
    "greedy": Rules("greedy"),
    "threshold": Rules("threshold"),
    "resurrection, not re-planned": Rules("resurrection", replan=False),
    "resurrection": Rules("resurrection"),
    "cascade": Rules("cascade"),
}


def audience(backbone: str, shape: dict, margin: float) -> Experiment:
    """An hour of one channel, with stays of six minutes, on links that cost their length."""
    topology = load_topology(backbone, cost_from="length").with_capacity(10**9)
    settings = {"requests": 400, "channels": 1, "span": HOUR, "stay": HOUR / 10, "revenues": TIERS}
    drawn = Experiment(topology, list(Workload(**settings | shape).rows(topology)), end=HOUR)
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        (tail.switch, head.switch, topology.costs[tail]) for tail, head, _ in topology.links()
    )
    offered = sum(stay.worth("hourly") for stay in drawn.stays())
    unit = margin * nx.minimum_spanning_tree(graph).size("weight") / offered
    rows = [row._replace(revenue=unit * row.revenue) for row in drawn.rows]
    return Experiment(topology, rows, end=HOUR)


def run() -> Iterator[Table]:
    rows = []
    for name, margin in MARGINS.items():
        cases = [audience(b, shape, margin) for b in BACKBONES["held-out"] for shape in SHAPES]
        best = sum(hourly_profit(case, math.inf).profit for case in cases)
        rows.append([name])
        for rules in POLICIES.values():
            hourly = rules._replace(pricing="cost", accounts="hourly")
            rows[-1].append(f"{sum(simulate(case, hourly)['profit'] for case in cases) / best:.1%}")
    yield Table("The summed profit over the summed bound", ["margin", *POLICIES], rows)
