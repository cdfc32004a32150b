"""The search on instances too large to enumerate: against HiGHS, and published optima."""

import random

import networkx as nx
import pytest

from benchmarks import referee
from benchmarks.inputs import steiner_instance
from benchmarks.search import unrooted_optimum
from densecast import GreedyResurrection
from densecast.admission.graph import GraphWeights
from densecast.admission.search.fragment import cheapest_fragment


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
def test_the_least_deficit_is_the_one_that_highs_finds(seed):
    graph, dead = hard_instance(seed)
    fragment = cheapest_fragment(GraphWeights(graph), {0}, 35, dead, 1.0, budget=10**8)
    optimum = referee.solve(referee.contracted(graph.edges(data="weight"), {0}, dead, 35))
    assert fragment.exact
    assert deficit(fragment, dead) == pytest.approx(optimum.deficit, abs=1e-6)


def test_past_the_budget_a_fragment_is_marked_and_still_pays_for_itself():
    inexact = 0
    for seed in range(60):
        graph, dead = hard_instance(seed)
        fragment = cheapest_fragment(GraphWeights(graph), {0}, 35, dead, 1.0, 6, budget=0)
        inexact += not fragment.exact
        assert deficit(fragment, dead) <= 6 + 1e-6
    assert inexact


@pytest.mark.parametrize(("name", "optimum"), [("D16-A", 13), ("D17-A", 23), ("D17-B", 23)])
def test_published_optima(shared, name, optimum):
    graph, prizes = steiner_instance(shared(f"steiner/{name}.stp"))
    assert unrooted_optimum(graph, prizes, 10**8) == (optimum, True)


def test_a_request_in_a_corner_reads_only_that_corner():
    class Watched(GraphWeights):
        def arcs_into(self, node):
            read.add(node)
            return super().arcs_into(node)

    read = set()
    tree = GreedyResurrection(Watched(nx.grid_2d_graph(60, 60)), (0, 0))
    read.clear()
    assert tree.request((1, 1), 2).accepted
    assert not tree.request((40, 40), 2).accepted
    assert len(read) < 30
