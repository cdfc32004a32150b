"""No viewer's path is longer than its channel allows, and a path within bounds is found."""

import random

import networkx as nx
import pytest

from tests.ledger.bench import Bench

POLICIES = ["greedy", "cascade", "resurrection", "threshold", "kmb"]
RING = [(1, 2, 9), (2, 3, 9), (3, 4, 9), (4, 5, 9), (5, 6, 9), (6, 7, 9), (7, 1, 9)]


def lollipop(policy="greedy", **bounds):
    """s4 is three cheap hops from s1, or one dear hop. s5 is behind it."""
    bench = Bench(policy=policy, pricing="cost", density=1e-3)
    for a, b, cost in [(1, 2, 1), (2, 3, 1), (3, 4, 1), (1, 4, 9), (4, 5, 1)]:
        bench.cable(a, b, 1, cost=cost, delay=0.01)
    bench.source(1, **bounds)
    return bench


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("bounds", [{"max_hops": 3}, {"max_delay": 0.03}])
def test_a_node_of_the_tree_gets_a_shorter_way_in_for_a_viewer_behind_it(policy, bounds):
    bench = lollipop(policy, **bounds)
    first = bench.join(1, 4)
    assert bench.edges(1) == {(1, 2), (2, 3), (3, 4)}
    second = bench.join(1, 5)
    assert bench.served(first, second) == [True, True]
    assert bench.edges(1) == {(1, 4), (4, 5)}
    assert "interrupted" not in [decision.verdict for decision in bench.log]


@pytest.mark.parametrize("policy", POLICIES)
def test_a_branch_starts_nearer_the_source_when_the_nearest_node_is_too_deep(policy):
    bench = Bench(RING, policy=policy, density=1e-3)
    bench.source(1, max_hops=3)
    assert bench.served(bench.join(1, 4), bench.join(1, 5)) == [True, True]
    assert (6, 5) in bench.edges(1)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_request_that_no_path_can_serve_waits_until_the_bounds_allow_it(policy):
    bench = lollipop(policy, max_hops=1)
    key = bench.join(1, 5)
    bench.tick(5)
    assert (bench.request(key).status, bench.request(key).decision.error) == ("waiting", None)
    assert bench.ledger.beyond_bounds(bench.request(key)).hops == 2
    assert bench.ledger.at_rest
    bench.source(1, max_hops=2)
    assert bench.ledger.beyond_bounds(bench.request(key)) is None
    bench.tick(2)
    assert bench.served(key) == [True]


def test_a_repair_keeps_the_bounds_or_waits():
    bench = Bench(RING)
    bench.source(1, max_hops=4)
    near, far = bench.join(1, 2), bench.join(1, 4)
    bench.fail(1, 2)
    bench.tick()
    assert bench.served(near, far) == [False, True]


def test_pre_emption_clears_the_path_that_is_within_bounds():
    bench = lollipop(max_hops=3)
    bench.source(2, max_hops=1)
    poor, first = bench.join(2, 4), bench.join(1, 4)
    urgent = bench.join(1, 5, priority=1)
    assert bench.served(first, urgent, poor) == [True, True, False]


def test_tighter_bounds_move_a_viewer_or_else_interrupt_it():
    bench = lollipop()
    near, far = bench.join(1, 4), bench.join(1, 5)
    bench.source(1, max_hops=1)
    assert bench.served(near, far) == [True, False]
    assert [d.verdict for d in bench.log if d.receiver == near[1]] == ["admitted"]
    assert bench.request(far).decision.cause == "bounds"


def test_a_link_that_becomes_slow_is_left():
    bench = lollipop(max_delay=0.04)
    key = bench.join(1, 4)
    bench.cable(2, 3, 1, delay=0.05)
    assert (bench.served(key), bench.edges(1)) == ([True], {(1, 4)})


def test_dead_revenue_is_still_gathered_within_bounds():
    bench = Bench(policy="resurrection", pricing="cost")
    for a, b, cost in [(1, 2, 1), (2, 3, 1), (1, 3, 4), (3, 4, 1), (3, 5, 1)]:
        bench.cable(a, b, 9, cost=cost)
    bench.source(1, max_hops=2)
    first = bench.join(1, 4, revenue=2.5)
    assert bench.served(first, bench.join(1, 5, revenue=3.5)) == [True, True]


@pytest.mark.parametrize("seed", range(30))
def test_with_room_to_spare_a_viewer_is_served_exactly_if_some_path_is_in_bounds(seed):
    rng, bench = random.Random(seed), Bench(pricing="cost")
    graph = nx.connected_watts_strogatz_graph(14, 4, 0.3, seed=seed)
    for a, b, terms in graph.edges(data=True):
        terms.update(cost=rng.choice([1, 1, 20]), delay=rng.randint(1, 9) / 1000)
        bench.cable(a + 1, b + 1, 9, **terms)
    by_hops = seed % 2
    bench.source(1, **({"max_hops": 2} if by_hops else {"max_delay": 0.0105}))
    reach = nx.single_source_dijkstra_path_length(
        graph, 0, *((2, None) if by_hops else (0.0105, "delay"))
    )
    for node in rng.sample(range(14), 14):
        assert bench.served(bench.join(1, node + 1)) == [node in reach]
