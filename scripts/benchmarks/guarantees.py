"""The paper's claims, against the worst tree on G_max as HiGHS finds it.

A ratio is a claim's left side over its right, arranged so that the claim holds up to 1.
"""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import networkx as nx

from benchmarks import referee
from densecast import Cascade, GreedyResurrection, Outcome, Policy
from densecast.admission.cascade import stage_probabilities
from densecast.formats.topologies import load_topology
from densecast.report.tables import Table

SOURCE = 0
INSTANCES = 25
GAMMA = 0.1


class Step(NamedTuple):
    """A request, and the weights that change just before it."""

    node: int
    revenue: float
    weights: dict[tuple[int, int], float] = {}


class Instance(NamedTuple):
    graph: nx.DiGraph
    steps: list[Step]


def _weighted(graph: nx.Graph, weight: Callable[[], float]) -> nx.DiGraph:
    directed = graph.to_directed()
    nx.set_edge_attributes(directed, {edge: weight() for edge in directed.edges}, "weight")
    return directed


def _drifting(graph: nx.Graph, rng: random.Random) -> Instance:
    def weight() -> float:
        return rng.uniform(0.5, 2)

    directed = _weighted(graph, weight)
    edges, nodes = list(directed.edges), range(1, len(graph))
    steps = [
        Step(rng.choice(nodes), rng.expovariate(1.5), {e: weight() for e in rng.sample(edges, 3)})
        for _ in range(2 * len(graph))
    ]
    return Instance(directed, steps)


def random_graph(rng: random.Random) -> Instance:
    return _drifting(nx.connected_watts_strogatz_graph(rng.randint(6, 14), 4, 0.5, seed=rng), rng)


def backbone(rng: random.Random) -> Instance:
    topology = load_topology(rng.choice(["sndlib/abilene", "sndlib/geant", "sndlib/nobel-us"]))
    return _drifting(nx.Graph([(a - 1, b - 1) for a, b, _ in topology.cables]), rng)


def star(rng: random.Random) -> Instance:
    """The source is one leaf, and each other leaf is offered just too little, again and again."""
    leaves = range(2, rng.randint(3, 16))
    graph = _weighted(nx.Graph([(1, leaf) for leaf in (SOURCE, *leaves)]), lambda: 1.0)
    share = rng.choice([0.333, 0.499, 0.999])
    return Instance(graph, [Step(leaf, share) for _ in range(rng.randint(1, 5)) for leaf in leaves])


def halved_line(rng: random.Random) -> Instance:
    """Requests halve a line. Each can just pay for a spoke, which is barely cheaper than the line.

    The best tree is the line, but every level of halving spends half of its length on spokes.
    """
    length, generosity = 2 ** rng.randint(2, 5), rng.choice([1, 1, 2, 4])
    graph, steps = _weighted(nx.path_graph(length + 1), lambda: 1.0), []
    for node in sorted(range(1, length + 1), key=lambda node: -(node & -node)):
        spoke = 0.999 * (node & -node)
        graph.add_weighted_edges_from([(SOURCE, node, spoke), (node, SOURCE, spoke)])
        steps.append(Step(node, generosity * spoke))
    return Instance(graph, steps)


def ambush(rng: random.Random) -> Instance:
    """The edges into a node rise or fall just before its request, and return just after."""
    graph = _weighted(random_graph(rng).graph, lambda: 1.0)
    steps, restored = [], {}
    for _ in range(3 * len(graph)):
        node, weight = rng.randrange(1, len(graph)), rng.choice([0.05, 3.0])
        edges = list(graph.in_edges(node))
        changes = restored | dict.fromkeys(edges, weight)
        steps.append(Step(node, weight * rng.choice([0.5, 0.999, 1]), changes))
        restored = dict.fromkeys(edges, 1.0)
    return Instance(graph, steps)


FAMILIES = (random_graph, backbone, star, halved_line, ambush)


def play(instance: Instance, kind: type[Policy], **settings) -> tuple[Policy, list[Outcome]]:
    graph = instance.graph.copy()
    policy, outcomes = kind(graph, SOURCE, late_admission=False, **settings), []
    for node, revenue, weights in instance.steps:
        nx.set_edge_attributes(graph, weights, "weight")
        outcomes.append(policy.request(node, revenue))
    if not all(outcome.exact for outcome in outcomes):
        raise RuntimeError("the claims assume an exact search")
    return policy, outcomes


def best_tree(instance: Instance, prizes: dict[int, float], density: float) -> tuple[float, float]:
    """The revenue and weight of the tree on G_max with the most revenue less density × weight."""
    greatest: dict[tuple[int, int], float] = {}
    at_start = nx.get_edge_attributes(instance.graph, "weight")
    for weights in (at_start, *(step.weights for step in instance.steps)):
        for (a, b), weight in weights.items():
            greatest[a, b] = greatest[b, a] = max(weight, greatest.get((a, b), 0))
    arcs = [(*edge, density * weight) for edge, weight in greatest.items()]
    problem = referee.contracted([*arcs, (SOURCE, "nobody", 0)], {SOURCE}, prizes, "nobody")
    deficit, cost, _ = referee.solve(problem)
    return cost - deficit, cost / density


def densest(instance: Instance, prizes: dict[int, float]) -> float:
    """The most revenue for each unit of weight on any tree, by Dinkelbach's iteration."""
    density = 1e-3
    while True:
        revenue, weight = best_tree(instance, prizes, density)
        if not weight or revenue / weight <= density * (1 + 1e-7):
            return density
        density = revenue / weight


def ratios(instance: Instance) -> dict[str, tuple[float, float]]:
    """For each claim, the ratio in the corrected form and in the paper's."""
    log_n = math.log2(len(instance.graph))
    tree, outcomes = play(instance, GreedyResurrection, density=1)
    offered, not_live = Counter(), Counter()
    for step, outcome in zip(instance.steps, outcomes):
        offered[step.node] += step.revenue
        not_live[step.node] += step.revenue - outcome.live_revenue
    dead = densest(instance, tree.dead_revenue)
    resurrected = densest(instance, not_live - Counter(tree.dead_revenue)) / (2 * log_n)
    lost = densest(instance, not_live)
    return {
        "Lemma 3.1": (dead, dead),
        "Lemma 3.2": (resurrected, resurrected),
        "Theorem 3.3": (lost / (1 + 2 * log_n), lost / (1 + log_n)),
        "Lemma 4.1": _shortfall(instance, offered, log_n),
        "Lemma 4.2": _expected_density(instance),
    }


def _admitted(instance: Instance, outcomes: list[Outcome]) -> float:
    return sum(step.revenue for step, outcome in zip(instance.steps, outcomes) if outcome.accepted)


def _shortfall(instance: Instance, offered: Counter, log_n: float) -> tuple[float, float]:
    """(r* − revenue) / (ε·r*), for the worst η, over several ε and several optimal trees."""
    stages, top = len(stage_probabilities(GAMMA)), densest(instance, offered)
    factors = (2 * stages * (1 + 2 * log_n), math.log2(1 / (2 * GAMMA)) * (1 + log_n))
    worst = [0.0, 0.0]
    for revenue, weight in {best_tree(instance, offered, top * x) for x in (0.01, 0.5, 0.99)}:
        for form, factor in enumerate(factors):
            for epsilon in (0.2, 0.5, 0.9):
                density = epsilon * revenue / weight / factor
                earned = min(
                    _admitted(instance, play(instance, Cascade, density=density, stage=stage)[1])
                    for stage in range(1, stages + 1)
                )
                worst[form] = max(worst[form], (revenue - earned) / (epsilon * revenue))
    return worst[0], worst[1]


def _expected_density(instance: Instance) -> tuple[float, float]:
    """d·E[weight] / (E[revenue] + γ·R). The paper counts only live revenue."""
    error, worst = GAMMA * sum(step.revenue for step in instance.steps), (0.0, 0.0)
    for density in (0.125, 0.25, 0.5):
        weight = admitted = live = 0.0
        for stage, chance in enumerate(stage_probabilities(GAMMA), 1):
            tree, outcomes = play(instance, Cascade, density=density, stage=stage)
            weight += chance * tree.weight
            admitted += chance * _admitted(instance, outcomes)
            live += chance * sum(outcome.live_revenue for outcome in outcomes)
        found = (density * weight / (revenue + error) for revenue in (admitted, live))
        worst = tuple(map(max, worst, found))
    return worst


def run() -> Iterator[Table]:
    seen = [
        (family.__name__.replace("_", " "), ratios(family(random.Random(seed))))
        for family in FAMILIES
        for seed in range(INSTANCES)
    ]
    rows = []
    for claim in seen[0][1]:
        worst = [max((found[claim][form], name) for name, found in seen) for form in (0, 1)]
        rows.append([claim, *(f"{ratio:.3f} ({name})" for ratio, name in worst)])
    header = ["claim", "corrected form", "the paper's form"]
    yield Table(f"The worst ratio over {len(seen)} instances", header, rows)
