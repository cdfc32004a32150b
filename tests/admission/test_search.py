"""The search on instances too large to enumerate: against HiGHS, and published optima."""

import math
import random

import networkx as nx
import pytest

from benchmarks import referee
from benchmarks.steiner import OPTIMA, steiner_instance, unrooted_optimum
from densecast import GreedyResurrection
from densecast.admission.graph import GraphWeights, Paths
from densecast.admission.search.fragment import cheapest_fragment
from densecast.admission.search.sweep import Sweep


def hard_instance(seed):
    """A grid with near-equal weights, where the first bound is often not tight."""
    rng = random.Random(seed)
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6)).to_directed()
    for a, b in graph.edges:
        graph[a][b]["weight"] = rng.choice([2, 2, 3])
    return graph, {node: rng.choice([1, 3, 4, 5]) for node in rng.sample(range(1, 35), 12)}


def deficit(fragment, dead):
    return sum(edge.weight - dead.get(edge.child, 0) for edge in fragment.edges)


@pytest.mark.parametrize("seed", range(25))
def test_the_least_deficit_and_then_the_most_revenue_are_what_highs_finds(seed):
    graph, dead = hard_instance(seed)
    fragment = cheapest_fragment(GraphWeights(graph), {0}, 35, dead, 1.0, budget=10**8)
    favoured = {node: 1.001 * amount for node, amount in dead.items()}  # Whole numbers tie or not.
    optimum = referee.solve(referee.contracted(graph.edges(data="weight"), {0}, favoured, 35))
    assert fragment.exact
    assert deficit(fragment, favoured) == pytest.approx(optimum.deficit, abs=1e-6)


def test_past_the_budget_a_fragment_is_marked_and_still_pays_for_itself():
    inexact = 0
    for seed in range(60):
        graph, dead = hard_instance(seed)
        fragment = cheapest_fragment(GraphWeights(graph), {0}, 35, dead, 1.0, 6, budget=0)
        inexact += not fragment.exact
        assert deficit(fragment, dead) <= 6 + 1e-6
    assert inexact


@pytest.mark.parametrize(("name", "optimum"), OPTIMA.items())
def test_published_optima(shared, name, optimum):
    graph, prizes = steiner_instance(shared(f"steiner/{name}.stp"))
    assert unrooted_optimum(graph, prizes, 10**8) == (optimum, True)


class Watched(GraphWeights):
    """Notes each node whose arcs are read."""

    def __init__(self, graph):
        self.read = []
        super().__init__(graph)
        self.read.clear()

    def arcs_into(self, node):
        self.read.append(node)
        return super().arcs_into(node)


def test_the_budget_bounds_the_first_ascent():
    weights = Watched(nx.grid_2d_graph(60, 60))
    dead = {(x, y): 1.5 for x in range(10, 60, 2) for y in range(10, 60, 2)}
    fragment = cheapest_fragment(weights, {(0, 0)}, (1, 1), dead, 1.0, 2, budget=400)
    assert (len(fragment.edges), fragment.price, fragment.exact) == (2, 2, False)
    assert len(weights.read) < 150  # Four arcs enter each.


def test_trees_that_share_paths_get_their_own_branches_and_read_each_node_once():
    weights = Watched(nx.path_graph(10))
    paths = Paths(weights, 9)
    lengths = [len(paths.branch_from(range(size))[0]) for size in (5, 2, 8)]
    assert lengths == [5, 8, 2]
    assert paths.branch_from({0}, limit=3.5) == (None, 4)
    assert weights.read == [9, 8, 7, 6, 5, 4, 3, 2]


def test_a_request_in_a_corner_reads_only_that_corner():
    weights = Watched(nx.grid_2d_graph(60, 60))
    tree = GreedyResurrection(weights, (0, 0))
    assert tree.request((1, 1), 2).accepted
    assert not tree.request((40, 40), 2).accepted
    assert not tree.request((20, 50), 2).accepted
    assert len(weights.read) < 50


def test_a_crowd_that_no_path_reaches_is_refused_without_a_sweep(monkeypatch):
    graph = nx.grid_2d_graph(8, 8)
    dead = dict.fromkeys(graph, 5.0)
    graph.add_node("source")
    monkeypatch.delattr(Sweep, "spend")
    found = cheapest_fragment(GraphWeights(graph), {"source"}, (0, 0), dead, 1.0, 1.0)
    assert found == ([], math.inf, True)
