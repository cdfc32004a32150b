"""The baselines that are known from the literature."""

import math

import networkx as nx
import pytest

from densecast.admission.baselines import Greedy, Kmb, ShortestPath, ShortestPathTree


def test_the_shortest_path_tree_ignores_weights_and_refuses_when_its_one_path_is_full():
    graph = nx.cycle_graph("SAVB")
    graph["S"]["A"]["weight"] = 100
    assert ShortestPathTree(graph, "S").request("V", 1).edges == [("S", "A"), ("A", "V")]
    graph["A"]["V"]["weight"] = math.inf
    assert not ShortestPathTree(graph, "S").request("V", 1).accepted
    assert ShortestPath(graph, "S").request("V", 1).accepted


def test_kmb_gives_up_a_branch_that_a_later_viewer_makes_needless():
    graph = nx.Graph()
    graph.add_weighted_edges_from([("S", "A", 5), ("S", "B", 4), ("B", "A", 2)])
    greedy, kmb = Greedy(graph, "S"), Kmb(graph, "S")
    for policy in (greedy, kmb):
        assert all(policy.request(node, 1).accepted for node in "AB")
    assert (greedy.weight, kmb.weight) == (7, 6)
    assert kmb.edges == [("S", "B"), ("B", "A")]


@pytest.mark.parametrize("seed", range(20))
def test_kmb_serves_whoever_a_directed_path_reaches(seed):
    graph = nx.gnp_random_graph(10, 0.25, seed, directed=True)
    policy, reachable = Kmb(graph, 0), nx.descendants(graph, 0)
    assert {node for node in range(1, 10) if policy.request(node, 1).accepted} == reachable
    assert set(policy.edges) <= set(graph.edges)
    assert set(policy.tree.below(0)) == {0, *reachable}
