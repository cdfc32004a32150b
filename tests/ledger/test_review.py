"""Waiting requests are offered again when they could gain, and only then."""

import math
import random

import networkx as nx
import pytest

from densecast import BranchPolicy, Cascade
from densecast.admission.search.optimum import best_profit
from densecast.ledger import events
from densecast.ledger.propose import reoffer
from densecast.network.links import Port
from densecast.network.prices import MATERIAL
from tests.ledger import policies
from tests.ledger.bench import Bench
from tests.ledger.histories import CABLES, history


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


@pytest.mark.parametrize("policy", ["threshold", "resurrection"])
def test_a_viewer_is_served_once_another_has_brought_the_tree_near_enough(policy):
    bench = Bench([(1, 2, 10), (2, 3, 10)], policy=policy, pricing="cost")
    far = bench.join(1, 3, 1.5)
    bench.tick(5)
    bench.join(1, 2, 1.0)
    bench.tick()
    assert bench.served(far) == [True]


def would_be_admitted(bench, request):
    """Whether a request's policy takes it now, asked in a copy of the ledger."""
    twin = Bench()
    twin.ledger, twin.saved = bench.ledger, bench.saved
    twin.restart()
    again = twin.request((request.channel, request.receiver))
    twin.ledger.book.withdraw(again)
    twin.ledger.scheduler._offer(again, "reoffer")
    return again.promised


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("policy", ["threshold", "resurrection", "greedy", "shortest-path-tree"])
def test_at_rest_nobody_waits_whom_a_single_stage_would_admit(policy, seed):
    pricing = ["cost", "exponential", "hops", "delay"][seed % 4]
    bench, asked = Bench(policy=policy, pricing=pricing, replan=seed < 4), 0
    for step, event in enumerate(history(seed, 90 if seed % 3 == 0 else 200)):
        if seed % 3 == 0 and event.time and not isinstance(event, events.Join):
            continue  # Then no fall in prices can hide a missed look.
        bench.apply(event._replace(time=max(event.time, bench.now)))
        if step % 8 == 0 or seed % 3 == 0:
            bench.tick(2)
            waiting = [each for each in bench.ledger.requests() if each.status == "waiting"]
            for request in waiting if bench.ledger.at_rest else ():
                assert not would_be_admitted(bench, request)
                asked += 1
    assert asked > 5


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("policy", ["threshold", "resurrection", "cascade"])
def test_under_auto_nobody_waits_who_could_pay_a_ninth_more_than_is_asked(policy, seed):
    """Those who pool pay each by its own lateness. The best tree for them is found offline."""
    rng, cables = random.Random(seed), [(a, b, 3) for a, b in CABLES]
    bench, keys, asked = Bench(cables, policy=policy, density="auto", replan=seed < 3), [], 0
    for _ in range(150):
        if keys and rng.random() < 0.35:
            bench.leave(keys.pop(rng.randrange(len(keys))))
        else:
            keys.append(bench.join(rng.randrange(12), rng.randint(2, 8), rng.choice([0.2, 1, 5])))
        bench.tick()
        book = bench.ledger.book
        for each in book.with_waiting if not bench.ledger.scheduler.review.due else ():
            waiting, links = list(each.waiting), book.network.links.values()
            arcs = [
                (0 if k.tail.switch in each.tree else k.tail.switch, k.head.switch, price)
                for k in links
                if k.head.switch not in each.tree and (price := each.weights.price(k)) < math.inf
            ]
            bids = [r.revenue if r.bid is None or policy == "threshold" else r.bid for r in waiting]
            prices = book.density.asked_of(each, waiting, bench.now)
            means = [(r.node, MATERIAL * b / p) for r, b, p in zip(waiting, bids, prices)]
            for group in [[one] for one in means] if policy == "threshold" else [means]:
                pooled = {node: sum(m for n, m in group if n == node) for node, _ in group}
                assert best_profit(arcs, 0, pooled).profit <= 1e-9
                asked += 1
    assert asked > 50


@pytest.mark.parametrize("seed", range(12))
def test_a_cascade_decides_as_the_paper_does_whatever_happens_to_other_links(seed):
    """Costs are all different, so that no tie is broken. Switch 9 is a dead end."""
    rng, stage = random.Random(seed), 2 + seed % 2
    bench, graph = Bench(policy=f"cascade:stage={stage}", pricing="cost"), nx.Graph()
    for a, b in CABLES:
        graph.add_edge(a, b, weight=rng.uniform(0.5, 2))
        bench.cable(a, b, 10, cost=graph[a][b]["weight"])
    paper, keys = Cascade(graph, 1, stage=stage), []
    for number in range(25):
        node, revenue = rng.randint(2, 8), rng.expovariate(1 / stage)
        bench.cable(9, 7, 10, cost=rng.uniform(0, 3))
        bench.load(*rng.choice(CABLES), rng.choice([0, 5]))
        paper.request(node, revenue, number)
        keys.append(bench.join(1, node, revenue))
        bench.tick(rng.randrange(3))
        assert bench.served(*keys) == [paper.serves(each) for each in range(number + 1)]


def test_a_viewer_whom_a_cascade_passed_over_is_served_when_its_own_link_is_cheaper():
    bench = Bench([(1, 2, 10), (2, 3, 10)], policy="cascade:stage=2", pricing="cost")
    far, _ = bench.join(1, 3, 5), bench.join(1, 2, 2)
    bench.tick(3)
    assert bench.served(far) == [False]
    bench.cable(2, 3, 10, cost=0.99)
    bench.tick()
    assert bench.served(far) == [True]


class Haggles(BranchPolicy):
    """Draws each price from a generator that all its channels share."""

    coin = random.Random()

    def price(self, branch):
        return self.coin.uniform(0, 2)

    def accepts(self, branch, revenue):
        return self.price(branch) <= revenue


def test_asking_for_quotes_changes_no_decision_of_a_users_policy():
    def log(asks):
        Haggles.coin.seed(1)
        bench = Bench([(1, n, 10) for n in range(2, 12)], policy=f"{__name__}:Haggles")
        for node in range(2, 12):
            if not (request := bench.request(bench.join(1, node))).promised and asks:
                assert bench.ledger.quote(request, 0).revenue_needed == request.decision.price
        return bench.log

    assert log(asks=True) == log(asks=False)


@pytest.mark.parametrize("policy", ["threshold", "resurrection", "cascade:stage=3"])
def test_a_refusal_is_logged_with_its_whole_price(policy):
    bench = Bench(policy=policy, pricing="cost", density="auto")
    for a in (1, 2):
        bench.cable(a, a + 1, 10, cost=20)
    bench.join(1, 3, 5)
    assert (bench.log[-1].price, bench.log[-1].price_is_whole) == (pytest.approx(40), True)


def test_a_run_of_joins_costs_the_cascade_one_look(monkeypatch):
    looks, look = [], reoffer.look
    monkeypatch.setattr(reoffer, "look", lambda *both: looks.append(both) or look(*both))
    bench = Bench([(a, a + 1, 10) for a in range(1, 12)], policy="cascade", pricing="hops")
    bench.source(1)
    for switch in range(2, 13):
        bench.join(1, switch, 0.1)
        bench.tick()
    assert not looks
    bench.load(1, 2, 1)
    assert len(looks) == 1
