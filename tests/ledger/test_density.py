"""`density: auto`, and that no clock decides what it earns."""

import random

import pytest

from densecast.formats.topologies import load_topology
from densecast.formats.workload import Workload
from densecast.ledger.rules import Rules
from densecast.simulation.simulator import Experiment, simulate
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
    assert usual > 1.08 * earned(policy="greedy", **shape)
    assert earned(slower, **shape) > 0.95 * usual  # A trace this short varies by chance.


@pytest.mark.parametrize("seed", range(10))
def test_a_handful_of_equal_joins_that_fit_are_all_admitted(seed):
    rng = random.Random(seed)
    size = rng.randint(2, 5)
    bench = Bench([(n, n + 1, 3) for n in range(1, size)], seed=seed, **CASCADE)
    keys = [bench.join(rng.randint(1, 3), rng.randint(1, size)) for _ in range(5)]
    bench.tick(2)
    assert all(bench.served(*keys))


def rush(bench, joins=90):
    """Joins for many channels at once, of which nobody leaves."""
    rng = random.Random(1)
    for number in range(30):
        bench.source(number, switch=number % 8 + 1)
    for _ in range(joins):
        bench.now += 0.01
        bench.join(rng.randrange(30), rng.randint(1, 8))
    return bench.ledger.census()["admitted"]


def test_room_held_for_a_crowd_is_given_out_once_arrivals_cease():
    bench = Bench(RING, **CASCADE)
    at_first = rush(bench)
    bench.tick(30)
    assert bench.ledger.census()["admitted"] > 1.2 * at_first
    assert bench.ledger.at_rest


def test_a_horizon_that_is_near_holds_less_room_back():
    assert rush(Bench(RING, horizon=1.0, **CASCADE)) > rush(Bench(RING, **CASCADE))


@pytest.mark.parametrize(
    ("rules", "learns"),
    [(CASCADE, True), ({"policy": "cascade"}, False), ({"density": "auto"}, False)],
)
def test_a_fixed_density_and_greedy_keep_the_plain_weights(rules, learns):
    bench = Bench(RING, **rules)
    rush(bench)
    assert ({link.premium for link in bench.ledger.network.links.values()} != {1}) == learns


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
