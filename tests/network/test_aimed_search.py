"""The search that is aimed at a far request, against networkx's shortest paths."""

import math
import random

import networkx as nx
import pytest

from densecast.admission.graph import Edge, cheapest_branch
from densecast.admission.tree import Tree
from densecast.network.frontier import aimed_branch
from densecast.network.links import Port
from densecast.network.prices import CURVES, ChannelWeights
from densecast.network.survey import Survey
from densecast.network.writable import WritableNetwork


def grid(seed, rise):
    """A network, its links' weights, which have risen since it was surveyed, and that survey."""
    rng, network, idle = random.Random(seed), WritableNetwork(), {}
    for a, b in nx.convert_node_labels_to_integers(nx.grid_2d_graph(15, 15), 1).to_directed().edges:
        idle[network.set_link(Port(a, b), Port(b, a), 10**6)] = rng.uniform(1, 2)
    survey = Survey((link.tail.switch, link.head.switch, least) for link, least in idle.items())
    return network, {link: least * rng.choice(rise) for link, least in idle.items()}, survey


@pytest.mark.parametrize("seed", range(20))
def test_an_aimed_search_finds_the_lightest_allowed_path_after_weights_rose(seed):
    network, weights, survey = grid(seed, rise=[1, 1, 1.1, 3, math.inf])
    goal, *starts = random.Random(seed).sample(range(1, 226), 4)

    def allow(edge):
        return (edge.parent + edge.child) % 7

    def search(limit):
        at_least = survey.distances_to(goal)
        return aimed_branch(
            network, starts, goal, price=weights.get, at_least=at_least, limit=limit, allow=allow
        )

    edges = [Edge(link.tail.switch, link.head.switch, weight) for link, weight in weights.items()]
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(edge[:3] for edge in edges)
    for edge in edges:
        if not allow(edge):
            graph[edge.parent][edge.child]["weight"] = math.inf
    lightest = nx.multi_source_dijkstra_path_length(graph, starts)[goal]
    branch, weight = search(math.inf)
    assert weight == pytest.approx(lightest)
    if lightest < math.inf:
        assert branch[0].parent in starts
        assert [edge.parent for edge in branch[1:]] + [goal] == [edge.child for edge in branch]
        assert sum(edge.weight for edge in branch) == pytest.approx(lightest)
        branch, bound = search(lightest / 2)
        assert branch is None
        assert lightest / 2 < bound <= lightest + 1e-9


def test_on_idle_links_an_aimed_search_prices_only_those_along_its_path():
    network, weights, survey = grid(1, rise=[1])
    priced = []

    def price(link):
        priced.append(link)
        return weights[link]

    at_least = survey.distances_to(225)
    branch, _ = aimed_branch(
        network, [1], 225, price=price, at_least=at_least, limit=math.inf, allow=None
    )
    assert {link.tail.switch for link in priced} == {edge.parent for edge in branch}


@pytest.mark.parametrize("seed", range(5))
def test_a_channel_finds_its_lightest_branch_whether_or_not_the_search_is_aimed(seed):
    rng, network = random.Random(seed), WritableNetwork()
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20), 1).to_directed()
    for a, b in graph.edges:
        graph[a][b]["weight"] = cost = rng.uniform(1, 2)
        network.set_link(Port(a, b), Port(b, a), 10**9, cost=cost)
    weights, tree = ChannelWeights(network, CURVES["cost"], "channel", 10**6), Tree(1)
    assert cheapest_branch(weights, tree, 999) is None  # A switch with no link.
    for node in rng.sample(sorted(graph), 40):
        lightest, _ = nx.multi_source_dijkstra(graph, set(tree.nodes()), node)
        branch = cheapest_branch(weights, tree, node)
        assert sum(edge.weight for edge in branch) == pytest.approx(lightest)
        tree.graft(branch)
    assert network.survey is not None
