"""`density: auto`, and that no clock decides what it earns."""

import random

import pytest

from densecast.formats.topologies import load_topology
from densecast.formats.workload import Workload
from densecast.ledger.demand import History
from densecast.ledger.rules import Rules
from densecast.simulation.experiment import Experiment
from densecast.simulation.simulator import simulate
from densecast.store import codec
from tests.ledger.bench import Bench

CASCADE = {"policy": "cascade", "density": "auto"}
RING = [(n, n % 8 + 1, 6) for n in range(1, 9)]


def earned(slower=1, policy="cascade", **shape):
    topology = load_topology("sndlib/atlanta").with_capacity(4 * 10**6)
    demand = Workload(requests=1200, span=300, revenues=[1, 1, 1, 3, 10], **shape)
    rows = [
        row._replace(time=slower * row.time, duration=row.duration and slower * row.duration)
        for row in demand.rows(topology)
    ]
    return simulate(Experiment(topology, rows), Rules(policy))["revenue"]


@pytest.mark.parametrize(
    ("slower", "shape"), [(100, {}), (0.01, {"load": 2})], ids=["slow filling", "fast churn"]
)
def test_a_trace_beats_greedy_alike_at_another_speed(slower, shape):
    usual = earned(**shape)
    assert usual > 1.05 * earned(policy="greedy", **shape)
    assert earned(slower, **shape) > 0.95 * usual  # A trace this short varies by chance.


@pytest.mark.parametrize("pricing", ["exponential", "linear", "hops", "delay"])
@pytest.mark.parametrize("policy", ["cascade", "resurrection", "threshold"])
@pytest.mark.parametrize("seed", range(2))
def test_nobody_waits_where_every_wanted_channel_fits_on_every_link(seed, policy, pricing):
    rng = random.Random(f"{seed} {policy} {pricing}")
    rates = [rng.choice([0.1, 1, 8]) for _ in range(rng.randint(1, 6))]
    size, other = rng.randint(2, 25), rng.choice([0, 3])
    bench = Bench(policy=policy, density="auto", pricing=pricing, gamma=0.02, seed=seed)
    cables = {(rng.randint(1, n - 1), n) for n in [*range(2, size + 1), size, size]}
    needed = 1.15 * sum(rates) + other + 0.14 if other else sum(rates)
    for a, b in sorted(cables):
        bench.cable(a, b, needed + rng.choice([0, 0, 5]), delay=rng.uniform(0, 0.3))
        bench.load(a, b, other)
    bench.limit(size, sum(rates))
    for number, mbit in enumerate(rates):
        bench.source(number, switch=rng.randint(1, size), mbit=mbit)
    present = []
    for _ in range(60):
        bench.now += rng.random()
        revenue = rng.choice([1e-9, 1, 1, 10, 1e9])
        present.append(bench.join(rng.randrange(len(rates)), rng.randint(1, size), revenue))
        if rng.random() < 0.3:
            bench.leave(present.pop(rng.randrange(len(present))))
    assert {decision.verdict for decision in bench.log} <= {"admitted", "left", "moved"}


@pytest.mark.parametrize("policy", ["cascade", "resurrection", "threshold"])
@pytest.mark.parametrize("seed", range(5))
def test_where_links_cost_money_the_stages_together_ask_exactly_the_cost(policy, seed):
    bench = Bench(policy=policy, density="auto", pricing="cost", seed=seed)
    bench.cable(1, 2, 100, cost=3)
    bench.cable(2, 3, 100, cost=4)
    for number in (1, 2):
        bench.source(number, mbit=2)
    assert bench.served(bench.join(1, 3, 13.99), bench.join(2, 3, 14)) == [False, True]


def test_the_unit_of_revenue_changes_no_decision():
    benches = [Bench(RING, **CASCADE) for _ in range(2)]
    for bench, revenue in zip(benches, (1, 1024)):
        rush(bench, revenue=revenue)
    small, large = ([decision.verdict for decision in bench.log] for bench in benches)
    assert small == large
    assert "waiting" in small


def rush(bench, revenue=1):
    """Joins for many channels at once, of which nobody leaves."""
    rng = random.Random(1)
    for number in range(30):
        bench.source(number, switch=number % 8 + 1)
    for _ in range(90):
        bench.now += 0.01
        bench.join(rng.randrange(30), rng.randint(1, 8), revenue)
    return bench.ledger.census()["admitted"]


def test_room_held_for_a_crowd_is_given_out_once_arrivals_cease():
    bench = Bench(RING, **CASCADE)
    at_first = rush(bench)
    bench.tick(30)
    assert bench.ledger.census()["admitted"] > at_first
    waiting = [request for request in bench.ledger.requests() if request.status == "waiting"]
    assert all(bench.ledger.quote(each, bench.now).revenue_needed is None for each in waiting)
    assert bench.ledger.at_rest


def test_a_horizon_that_is_near_holds_less_room_back_than_one_that_is_far():
    near, far = (rush(Bench(RING, horizon=seconds, **CASCADE)) for seconds in (1.0, 100.0))
    assert near > far


def test_what_was_learnt_survives_a_restart():
    steady, restarted = Bench(RING, **CASCADE), Bench(RING, **CASCADE)
    for bench in (steady, restarted):
        rush(bench)
        rng = random.Random(2)
        for step in range(60):
            if bench is restarted and step % 10 == 0:
                bench.restart()
            bench.now += 0.01
            present = sorted((r.channel, r.receiver) for r in bench.ledger.requests())
            bench.leave(rng.choice(present))
            bench.join(rng.randrange(30), rng.randint(1, 8), rng.choice([1, 5]))
    assert any(decision.verdict == "moved" for decision in steady.log)
    assert restarted.log == steady.log


def test_rejoining_does_not_lower_the_price():
    bench = Bench(RING, **CASCADE)
    rush(bench)
    for _ in range(40):
        key = bench.join(29, 2, revenue=0.001)
        assert bench.served(key) == [False]
        bench.leave(key)


def test_history_stored_with_factors_that_are_gone_still_opens():
    stored = (
        '{"arrivals":20,"mean_revenue":1.5,"mean_rate_bps":1e6,"mean_square_revenue":3.2,'
        '"last_arrival":9.0,"arrivals_by_tier":{"1":20},"premiums_set_at":0}'
    )
    assert codec.decode(History, stored) == History(20, 1.5, 1e6, last_arrival=9.0)
