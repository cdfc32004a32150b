"""The search against an enumeration of every tree, in exact arithmetic."""

import itertools
import math
import random
from fractions import Fraction

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densecast import GreedyResurrection
from densecast.admission.search.optimum import best_profit

WEIGHTS = [0, 0.1, 0.2, 0.3, 1, 1, 1, 2, 3, math.inf]
REVENUES = [0, 0.1, 0.2, 0.3, 0.5, 1, 1, 2, 4]


def exact(number):
    return Fraction(number).limit_denominator(1000)


def best_fragment(graph, on_tree, node, dead, density):
    """The least deficit and, among its trees, the most dead revenue."""
    arcs = graph.to_directed()
    off_tree = [n for n in graph if n not in on_tree]
    choices = [
        [None] * (n != node) + [p for p in arcs.pred[n] if arcs[p][n]["weight"] < math.inf]
        for n in off_tree
    ]
    best = None
    for parents in itertools.product(*choices):
        parent = {n: p for n, p in zip(off_tree, parents) if p is not None}
        reached = set(on_tree)
        for _ in parent:
            reached |= {n for n, p in parent.items() if p in reached}
        if reached >= parent.keys():
            cost = sum(exact(arcs[p][n]["weight"]) for n, p in parent.items())
            gathered = sum(exact(dead.get(n, 0)) for n in parent)
            key = (exact(density) * cost - gathered, -gathered)
            best = key if best is None else min(best, key)
    return (math.inf, 0) if best is None else (max(0, best[0]), -best[1])


@settings(max_examples=400)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0.5, 1, 3]))
def test_price_verdict_and_maximality_match_brute_force(seed, directed, density):
    rng = random.Random(seed)
    graph = nx.gnm_random_graph(6, rng.randint(5, 14 if directed else 9), seed, directed)
    nx.set_edge_attributes(graph, {e: rng.choice(WEIGHTS) for e in graph.edges}, "weight")
    tree = GreedyResurrection(graph, 0, density)
    for _ in range(8):
        for edge in rng.sample(list(graph.edges), 2):
            graph.edges[edge]["weight"] = rng.choice(WEIGHTS)
        node, revenue = rng.randrange(1, 6), rng.choice(REVENUES)
        on_tree, dead = {0, *(child for _, child in tree.edges)}, tree.dead_revenue
        outcome = tree.request(node, revenue)
        if node in on_tree:
            assert (outcome.accepted, outcome.price, outcome.edges) == (True, 0, [])
            continue
        price, gathered = best_fragment(graph, on_tree, node, dead, density)
        assert outcome.exact
        assert outcome.accepted == (price <= exact(revenue))
        if outcome.accepted:
            assert outcome.price == pytest.approx(float(price))
            assert sum(outcome.resurrected.values()) == pytest.approx(float(gathered))
            leaves = {c for _, c in outcome.edges} - {p for p, _ in outcome.edges}
            assert leaves <= {node, *dead}
            assert nx.is_arborescence(nx.DiGraph(tree.edges))
        else:
            assert revenue < outcome.price <= float(price) + 1e-9


@pytest.mark.parametrize("seed", range(30))
def test_the_best_profit_matches_brute_force_and_a_search_cut_short_bounds_it(seed):
    rng = random.Random(seed)
    graph = nx.gnm_random_graph(6, 10, seed, directed=True)
    arcs = [(a, b, rng.choice(WEIGHTS[:-1])) for a, b in graph.edges]
    graph.add_weighted_edges_from(arcs)
    revenues = {node: rng.choice(REVENUES) for node in graph}
    profits = [0]
    for size in range(1, 6):
        for nodes in itertools.combinations(range(1, 6), size):
            part = nx.DiGraph(graph.subgraph([0, *nodes]))
            part.remove_edges_from(list(part.in_edges(0)))
            if len(nx.descendants(part, 0)) == size:
                cost = nx.minimum_spanning_arborescence(part).size("weight")
                profits.append(sum(revenues[node] for node in nodes) - cost)
    best = revenues[0] + max(profits)
    assert best_profit(arcs, 0, revenues) == (pytest.approx(best), True)
    assert best_profit(arcs, 0, revenues, budget=0).profit >= best - 1e-9
