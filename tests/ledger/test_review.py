"""Waiting requests are offered again when they could gain, and only then."""

import pytest

from densecast.ledger import events
from densecast.network.links import Port
from tests.ledger import policies
from tests.ledger.bench import Bench


@pytest.mark.parametrize("policy", ["threshold", "cascade"])
@pytest.mark.parametrize("loads", [[9, 0], [9, 8, 7, 6, 5, 4, 3, 2, 1, 0], [9, 5, 9, 4, 8.5, 0]])
def test_a_waiting_request_is_served_once_it_can_pay(policy, loads):
    """It can pay at the last load, as a newcomer with the same revenue shows."""
    revenue = {"threshold": 0.18, "cascade": 0.8}[policy]
    fresh = Bench([(1, 2, 10)], policy=policy, gamma=0.3)
    assert fresh.served(fresh.join(1, 2, revenue)) == [True]
    bench = Bench([(1, 2, 10)], policy=policy, gamma=0.3)
    bench.load(1, 2, loads[0])
    key = bench.join(1, 2, revenue)
    assert bench.served(key) == [False]
    for mbit in loads:
        bench.load(1, 2, mbit)
        bench.tick(2)
    assert bench.served(key) == [True]


def test_a_price_that_rises_between_the_look_and_the_offer_starves_nobody():
    bench = Bench([(1, 2, 10)], policy="threshold", reoffers_per_poll=1)
    bench.load(1, 2, 8)
    keys = [bench.join(number, 2, 0.3) for number in range(3)]
    for mbit in (0, 6, 6, 6, 0):
        bench.load(1, 2, mbit)
        bench.tick()
    bench.tick(5)
    assert bench.served(*keys) == [True] * 3


def test_a_newcomer_is_not_held_to_the_price_quoted_to_another():
    bench = Bench([(1, 2, 10)], policy="threshold")
    poor = bench.join(1, 2, 0.01)
    bench.tick(2)
    bench.load(1, 2, 8)
    rich = bench.join(1, 2, 0.3)
    assert bench.served(poor, rich) == [False, False]
    bench.load(1, 2, 0)
    bench.tick(2)
    assert bench.served(rich) == [True]


def test_a_fall_in_prices_elsewhere_has_nobody_offered_again():
    bench = Bench([(1, 2, 10), (1, 3, 10)], policy=f"{policies.__name__}:Counting")
    for number in range(5):
        bench.join(number, 2, 0.01)
    bench.tick(3)
    asked = policies.Counting.asked
    for mbit in (8, 6, 4, 2, 0):
        bench.load(1, 3, mbit)
        bench.tick(2)
    assert policies.Counting.asked == asked


def test_no_more_are_refused_again_in_one_poll_than_the_rules_allow():
    bench = Bench([(1, 2, 100)], policy=f"{policies.__name__}:Counting", reoffers_per_poll=3)
    bench.load(1, 2, 150)
    for number in range(9):
        bench.join(number, 2, number)
    bench.load(1, 2, 0)
    asked = policies.Counting.asked
    bench.tick()
    assert policies.Counting.asked == asked + 3


@pytest.mark.parametrize("rules", [{}, {"policy": "cascade", "density": "auto"}])
def test_all_who_fit_are_admitted_in_one_poll(rules):
    bench = Bench([(1, 2, 10)], **rules)
    keys = [bench.join(number, 2) for number in range(100)]
    for number in range(100):
        bench.source(number, mbit=0.02)
    bench.tick()
    assert all(bench.served(*keys))


@pytest.mark.parametrize("policy", ["greedy", "cascade"])
def test_the_refused_are_offered_again_once_late_admission_is_turned_on(policy):
    bench = Bench([(1, 2, 1)], policy=policy, late_admission=False)
    first, second = bench.join(1, 2, 100), bench.join(2, 2, 100)
    bench.leave(first)
    bench.tick(3)
    assert bench.request(second).status == "refused"
    bench.restart(late_admission=True)
    bench.restart()
    bench.tick(2)
    assert bench.served(second) == [True]


def test_a_quote_says_what_would_admit_a_request_and_changes_nothing():
    bench = Bench([(1, 2, 10)], policy="threshold", density="auto", pricing="hops")
    bench.load(1, 2, 10)
    key = bench.join(1, 2, 0.3)
    policy = bench.ledger.channels[key[0]].judge._policy
    before = dict(vars(policy))
    bench.load(1, 2, 0)
    quote = bench.ledger.quote(bench.request(key), bench.now)
    assert quote.revenue_needed <= 0.3
    assert [link.tail for link in quote.links] == [(1, 2)]
    assert vars(policy) == before


def test_measured_load_is_saved_but_is_no_change_of_the_link():
    bench = Bench([(1, 2, 10)])
    bench.ledger.apply(events.LoadMeasured(0.0, [(Port(1, 2), 5_000_000)]))
    changes = bench.ledger.take_changes()
    assert (changes.links, changes.link_records) == (set(), {(1, 2)})
