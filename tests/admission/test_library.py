import math
import random
import re
from collections import Counter

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from densecast import Cascade, GreedyResurrection
from densecast.admission.baselines import Greedy, ShortestPath, Threshold
from densecast.admission.cascade import stage_probabilities
from tests.admission.test_search import hard_instance


def line():
    return nx.path_graph("ABCD")


def test_figure_2():
    tree = GreedyResurrection(line(), "D", density=1)
    assert not tree.request("A", 0.5).accepted
    assert not tree.request("B", 1).accepted
    third, fourth = tree.request("C", 1.5), tree.request("C", 1)
    assert (third.edges, third.resurrected) == ([("D", "C"), ("C", "B")], {"B": 1})
    assert (third.price, third.live_revenue, fourth.live_revenue) == (1, 0.5, 1)
    assert (tree.weight, tree.dead_revenue) == (2, {"A": 0.5})


def test_an_edge_is_charged_as_it_was_when_taken_and_per_direction():
    graph = nx.DiGraph([("s", "a", {"weight": 9}), ("a", "s", {"weight": 1})])
    tree = GreedyResurrection(graph, "s")
    assert not tree.request("a", 2).accepted
    graph["s"]["a"]["weight"] = 1.5
    assert tree.request("a", 0).price == 0
    graph["s"]["a"]["weight"] = 100
    assert tree.weight == 1.5


def test_of_parallel_edges_the_lightest_is_taken():
    graph = nx.MultiGraph([(0, 1, {"weight": 3}), (0, 1, {"weight": 2})])
    assert GreedyResurrection(graph, 0).request(1, 5).price == 2


@pytest.mark.parametrize(("gamma", "stages"), [(0.01, 6), (0.1, 3), (0.25, 2), (0.5, 1), (0.9, 1)])
def test_stage_probabilities_sum_to_one_and_start_below_two_gamma(gamma, stages):
    chances = stage_probabilities(gamma)
    assert (len(chances), sum(chances)) == (stages, pytest.approx(1))
    assert chances[0] <= 2 * gamma


def test_the_real_stage_is_drawn_in_proportion():
    drawn = Counter(Cascade(line(), "A", seed=seed).stage for seed in range(2100))
    assert [drawn[stage] for stage in (1, 2, 3)] == pytest.approx([300, 600, 1200], rel=0.15)


def test_each_stage_sees_the_live_revenue_of_the_one_before():
    outcome = Cascade(line(), "A", density=1, stage=3).request("B", 7)
    assert [stage.live_revenue for stage in outcome.stages] == [5, 3, 1]


def test_a_waiting_request_is_admitted_late_only_where_that_is_on():
    for late_admission in (True, False):
        tree = GreedyResurrection(line(), "A", late_admission=late_admission)
        tree.request("B", 0.1, name="first")
        tree.request("C", 5)
        assert tree.serves("first") == late_admission


def test_a_departure_takes_its_dead_revenue_and_its_branch():
    tree = GreedyResurrection(line(), "A")
    near, far = tree.request("B", 1), tree.request("D", 0.5)
    tree.leave(far.name)
    assert tree.dead_revenue == {}
    tree.leave(near.name)
    assert tree.edges == []


@pytest.mark.parametrize("stage", [1, 2, 3])
def test_rejoining_piles_up_no_revenue(stage):
    tree = Cascade(line(), "A", density=0.5, stage=stage)
    for _ in range(20):
        outcome = tree.request("D", stage * 3 - 0.1)
        assert not outcome.accepted
        assert sum(tree.dead_revenue.values()) <= stage * 3
        tree.leave(outcome.name)


@given(st.integers(0, 10**6), st.sampled_from([1e-9, 1e-3, 1e6, 1e12]))
def test_revenues_decide_alike_at_any_scale(seed, scale):
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(12, 4, 0.4, seed=seed)
    plain, scaled = (Cascade(graph, 0, 0.25 * factor, seed=seed) for factor in (1, scale))
    for _ in range(20):
        node, revenue = rng.randrange(12), rng.choice([0.1, 0.25, 0.5, 1, 3])
        expected, found = plain.request(node, revenue), scaled.request(node, revenue * scale)
        assert (found.accepted, found.price / scale) == (
            expected.accepted,
            pytest.approx(expected.price, abs=1e-6),
        )


def test_nodes_of_mixed_types_and_unreachable_ones():
    graph = nx.cycle_graph([0, "a", (1, 2), frozenset({3}), 2.5, b"x"])
    graph.add_node("island")
    tree = GreedyResurrection(graph, 0)
    assert all(tree.request(node, 3).accepted for node in [frozenset({3}), b"x", "a"])
    outcome = tree.request("island", 1e9)
    assert (outcome.accepted, outcome.price) == (False, math.inf)


@pytest.mark.parametrize(
    "setting",
    [
        {"density": 0},
        {"density": -1},
        {"density": math.nan},
        {"gamma": 0},
        {"gamma": 1},
        {"stage": 4},
    ],
)
def test_a_bad_setting_is_named(setting):
    ((key, value),) = setting.items()
    with pytest.raises(ValueError, match=f"{key}.*{value}"):
        Cascade(line(), "A", **setting)


@pytest.mark.parametrize(
    ("node", "revenue", "weight", "named"),
    [
        ("Z", 1, 1, "'Z'"),
        ("D", -2, 1, "-2"),
        ("D", math.nan, 1, "nan"),
        ("D", "3", 1, "'3'"),
        ("D", 50, -4, "-4"),
        ("D", 50, math.nan, "nan"),
    ],
)
def test_a_bad_request_is_named_and_changes_nothing(node, revenue, weight, named):
    graph = line()
    tree = Cascade(graph, "A", stage=2)
    tree.request("C", 0.5)
    graph["A"]["B"]["weight"] = weight
    with pytest.raises(ValueError, match=re.escape(named)):
        tree.request(node, revenue)
    assert (tree.edges, tree.dead_revenue) == ([], {"C": 0.5})


def test_the_baselines_differ_as_documented():
    graph = nx.cycle_graph(3)
    graph[0][1]["weight"] = 5
    assert ShortestPath(graph, 0).request(1, 0).edges == [(0, 1)]
    assert Greedy(graph, 0).request(1, 0).edges == [(0, 2), (2, 1)]
    threshold = Threshold(graph, 0, density=1)
    assert [threshold.request(1, r).accepted for r in (1.5, 1.5, 2)] == [False, False, True]


def test_a_cascade_is_exact_only_if_every_stage_is():
    cut_short_early = 0
    for seed in range(60):
        graph, dead = hard_instance(seed)
        tree = Cascade(graph, 0, density=0.5, stage=2, budget=0)
        for node, revenue in dead.items():
            tree.stages[0].stake(node, object(), revenue)
        outcome = tree.request(35, 1000)
        first, last = outcome.stages
        assert outcome.exact == (first.exact and last.exact)
        cut_short_early += last.exact and not first.exact
    assert cut_short_early


def test_a_policy_may_cut_the_children_of_a_node_as_it_goes_through_them():
    policy = Greedy(nx.star_graph(4), 0)
    for leaf in range(1, 5):
        policy.request(leaf, 1.0)
    for child in policy.tree.children(0):
        policy.tree.cut(child)
    assert policy.edges == []
