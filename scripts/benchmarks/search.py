"""The fragment search beside HiGHS and pcst_fast, as graphs grow, and on published instances."""

from __future__ import annotations

import gc
import json
import math
import random
import statistics
import subprocess
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import NamedTuple
from unittest.mock import patch

import networkx as nx

from benchmarks import referee
from benchmarks.checkouts import THIS, Checkout
from benchmarks.inputs import OTHERS_DATA, TIERS, WORKLOADS, workload
from benchmarks.steiner import OPTIMA
from densecast.admission import stage
from densecast.admission.graph import GraphWeights
from densecast.admission.search.fragment import DEFAULT_BUDGET, cheapest_fragment
from densecast.formats.topologies import load_topology
from densecast.formats.workload import Workload
from densecast.ledger.rules import Rules
from densecast.report.tables import Table
from densecast.simulation.experiment import Experiment
from densecast.simulation.simulator import simulate

SAMPLE = 150


class Search(NamedTuple):
    seconds: float
    exact: bool
    accepted: bool
    price: float
    revenue: float
    density: float
    problem: referee.Problem | None


def run(beside: Checkout) -> Iterator[Table]:
    yield from _on_workloads()
    yield _growth()
    if (OTHERS_DATA / "steiner").exists():
        yield _published(beside)


def searches(experiment: Experiment, keep: Callable[[], bool] = lambda: False) -> list[Search]:
    """Every search that the cascade makes, timed where it happens. Some keep their problem."""
    found = []

    def timed(weights, tree, node, dead, density, revenue, *more):
        start = time.process_time()
        fragment = cheapest_fragment(weights, tree, node, dead, density, revenue, *more)
        seconds, problem = time.process_time() - start, None
        if keep():
            heads = experiment.topology.switches
            arcs = [(tail, head, w) for head in heads for tail, w, _ in weights.arcs_into(head)]
            prizes = {holder: amount / density for holder, amount in dead.items()}
            problem = referee.contracted(arcs, tree, prizes, node)
        outcome = fragment.exact, bool(fragment.edges), fragment.price
        found.append(Search(seconds, *outcome, revenue, density, problem))
        return fragment

    gc.collect()
    gc.freeze()
    with patch.object(stage, "cheapest_fragment", timed):
        simulate(experiment, Rules())
    gc.unfreeze()
    return found


def _on_workloads() -> Iterator[Table]:
    against_highs, against_pcst = [], []
    for name in list(WORKLOADS)[:5]:
        experiment, rng = workload(name), random.Random(1)
        every = searches(experiment)
        share = SAMPLE / len(every)
        kept = searches(experiment, lambda rng=rng, share=share: rng.random() < share)
        sample = [(again, first.seconds) for first, again in zip(every, kept) if again.problem]
        solutions = [referee.solve(search.problem) for search, _ in sample]
        agreed = sum(_agrees(search, s.deficit) for (search, _), s in zip(sample, solutions))
        seconds = sorted(search.seconds for search in every)
        mean, highs = statistics.fmean(seconds), statistics.fmean(s.seconds for s in solutions)
        against_highs.append(
            [
                name,
                f"{len(every):,}",
                f"{sum(search.exact for search in every) / len(every):.2%}",
                f"{1000 * mean:.3f}",
                f"{seconds[int(0.99 * len(seconds))] / mean:.1f}×",
                f"{1000 * highs:.1f}",
                f"{highs / statistics.fmean(ours for _, ours in sample):.0f}×",
                f"{agreed} of {len(sample)}",
            ]
        )
        against_pcst.append([name, *_beside_pcst_fast([search.problem for search, _ in sample])])
    header = ["trace", "searches", "exact", "mean ms", "p99 / mean", "HiGHS ms", "faster", "agree"]
    yield Table("The search beside HiGHS", header, against_highs)
    header = ["trace", "instances", "ours ms", "ours optimal", "pcst_fast ms", "pcst_fast optimal"]
    yield Table("The search beside pcst_fast, on symmetric weights", header, against_pcst)


def _agrees(search: Search, deficit: float) -> bool:
    price = max(0.0, deficit * search.density)
    if search.accepted:
        return math.isclose(search.price, price, rel_tol=1e-6, abs_tol=1e-9)
    return search.revenue < search.price <= price * (1 + 1e-6)


def _beside_pcst_fast(problems: list[referee.Problem]) -> list[str]:
    """Each edge gets its lighter direction's weight, and both solvers must find the whole tree."""
    import numpy
    from pcst_fast import pcst_fast

    trials = []
    for arcs, prizes, target in problems:
        graph = nx.empty_graph([referee.ROOT, target, *prizes])
        for pair, cost in sorted(arcs.items(), key=lambda arc: -arc[1]):
            graph.add_edge(*pair, weight=cost)
        if not nx.has_path(graph, referee.ROOT, target):
            continue
        both_ways = graph.to_directed().edges(data="weight")
        optimum = referee.solve(
            referee.contracted(both_ways, {referee.ROOT}, prizes, target)
        ).deficit
        weights, edges = GraphWeights(graph), list(graph.edges(data="weight"))
        index = {node: number for number, node in enumerate(graph)}
        arrays = (
            numpy.array([(index[a], index[b]) for a, b, _ in edges]),
            numpy.array(
                [graph.size("weight") + 1 if n == target else prizes.get(n, 0.0) for n in graph]
            ),
            numpy.array([cost for _, _, cost in edges]),
        )
        start = time.process_time()
        fragment = cheapest_fragment(weights, {referee.ROOT}, target, prizes, 1.0)
        middle = time.process_time()
        _, chosen = pcst_fast(*arrays, 0, 1, "strong", 0)
        end = time.process_time()
        optimal = [
            _deficit(tree, prizes, target) <= optimum + 1e-6
            for tree in (fragment.edges, [edges[number] for number in chosen])
        ]
        trials.append((1000 * (middle - start), optimal[0], 1000 * (end - middle), optimal[1]))
    means = [statistics.fmean(column) for column in zip(*trials)]
    return [str(len(trials)), *map(format, means, [".3f", ".1%", ".3f", ".1%"])]


def _deficit(edges: list, prizes: dict, target: object) -> float:
    tree = nx.Graph([edge[:2] for edge in edges])
    if not ({target, referee.ROOT} <= set(tree) and nx.is_tree(tree)):
        raise RuntimeError("a solver gave no tree; pcst_fast needs a build for this NumPy")
    return sum(edge[2] for edge in edges) - sum(prizes.get(node, 0.0) for node in tree)


def _growth() -> Table:
    names = [f"gabriel/{size}/0" for size in (50, 100, 200, 300, 500)]
    names += map(str, OTHERS_DATA.glob("topology-zoo/Kdl.graphml"))
    rows = []
    for name in names:
        topology = load_topology(name).with_capacity(4 * 10**6)
        demand = Workload(requests=3000, channels=150, revenues=TIERS)
        experiment = Experiment(topology, list(demand.rows(topology)))
        every = searches(experiment)
        seconds = sorted(search.seconds for search in every)
        rows.append(
            [
                "Kdl" if "Kdl" in name else name,
                str(len(topology.sites)),
                f"{1000 * statistics.fmean(seconds):.2f}",
                f"{1000 * seconds[int(0.99 * len(seconds))]:.1f}",
                f"{1000 * seconds[-1]:.0f}",
                f"{sum(search.exact for search in every) / len(every):.2%}",
                f"{_peak_bytes(experiment) / 1024:.0f}",
            ]
        )
    header = ["network", "nodes", "mean ms", "p99 ms", "worst ms", "exact", "peak KiB"]
    return Table("The search as networks grow", header, rows)


def _peak_bytes(experiment: Experiment) -> int:
    """The most that one search allocates."""
    peaks = [0]

    def traced(*arguments):
        tracemalloc.start()
        fragment = cheapest_fragment(*arguments)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return fragment

    with patch.object(stage, "cheapest_fragment", traced):
        simulate(experiment, Rules())
    return max(peaks)


def _published(beside: Checkout) -> Table:
    rows = []
    for name, optimum in OPTIMA.items():
        path, row = OTHERS_DATA / "steiner" / f"{name}.stp", [name, str(optimum)]
        for checkout in (THIS, beside):
            command = checkout.python("-m", "benchmarks.steiner", path, 100 * DEFAULT_BUDGET)
            value, exact, seconds = json.loads(subprocess.check_output(command))
            row += [f"{value:g}, {'proved' if exact else 'not proved'}", f"{seconds:.1f}"]
        rows.append(row)
    header = ["instance", "optimum", THIS.name, "seconds", beside.name, "seconds"]
    return Table("Published prize-collecting Steiner tree instances", header, rows)
