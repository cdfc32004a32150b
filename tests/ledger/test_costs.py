"""Links that cost money or time."""

import pytest

from tests.ledger.bench import Bench

DIRECT, DETOUR = {(1, 3)}, {(1, 2), (2, 3)}


def triangle(**rules):
    """The direct link is dear but quick."""
    bench = Bench(**rules)
    bench.cable(1, 3, 4, cost=1000, delay=0.001)
    bench.cable(1, 2, 4, cost=1, delay=0.02)
    bench.cable(2, 3, 4, cost=2, delay=0.02)
    return bench


@pytest.mark.parametrize(("pricing", "edges"), [("cost", DETOUR), ("delay", DIRECT)])
def test_a_branch_follows_the_pricing(pricing, edges):
    bench = triangle(pricing=pricing)
    bench.join(1, 3)
    assert bench.edges(1) == edges


def test_capacity_holds_however_cheap_a_link_is():
    bench = triangle(pricing="cost")
    bench.source(1, mbit=5 / 2), bench.source(2, mbit=5 / 2)
    bench.join(1, 3), bench.join(2, 3)
    assert (bench.edges(1), bench.edges(2)) == (DETOUR, DIRECT)


def test_a_tree_is_charged_its_rate_each_time_that_it_takes_a_link():
    bench = triangle(pricing="cost")
    bench.source(1, mbit=2)
    bench.limit(3, 10)
    bench.leave(bench.join(1, 3, revenue=10))
    bench.join(1, 3, revenue=10), bench.join(1, 3, revenue=4)
    bench.source(1, mbit=2)
    bench.restart()
    totals = bench.ledger.totals(bench.now)
    assert (totals.cost, totals.profit, totals.density) == (12, 12, 2)


@pytest.mark.parametrize(("replan", "edges"), [(None, DIRECT), (True, DETOUR)])
def test_under_cost_pricing_a_tree_moves_only_if_asked_to(replan, edges):
    bench = triangle(policy="cascade", pricing="cost", density=1e-6, replan=replan)
    bench.load(1, 2, 4)
    bench.join(1, 3)
    bench.load(1, 2, 0)
    bench.tick(5)
    bench.load(1, 3, 4)
    bench.tick(5)
    assert bench.edges(1) == edges


def test_a_tree_that_costs_nothing_stays_where_it_is():
    bench = Bench(pricing="cost", replan=True)
    for a, b in [(1, 2), (2, 4), (1, 3), (3, 4)]:
        bench.cable(a, b, 1, cost=0)
    bench.join(1, 3), bench.join(1, 4), bench.join(2, 4), bench.join(3, 4)
    bench.tick(5)
    assert "moved" not in [decision.verdict for decision in bench.log]


def test_a_long_search_follows_costs_that_have_fallen():
    bench = Bench(pricing="cost")
    for switch in range(1, 101):
        bench.cable(switch, switch % 100 + 1, 9, cost=10)
    bench.join(1, 45)
    for switch in range(45, 101):
        bench.cable(switch, switch % 100 + 1, 9, cost=1)
    bench.join(2, 45)
    assert (len(bench.edges(1)), len(bench.edges(2))) == (44, 56)
