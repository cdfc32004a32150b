"""A higher priority is admitted if any path can be cleared of lower ones, at the least loss."""

import random
from itertools import combinations

import networkx as nx
import pytest

from tests.ledger.bench import MBIT, Bench, channel


def test_the_least_revenue_makes_way_and_returns_afterwards():
    bench = Bench([(1, 2, 2)])
    rich, poor = bench.join(1, 2, 5), bench.join(2, 2, 2)
    urgent = bench.join(3, 2, 0, priority=1)
    assert bench.served(rich, poor, urgent) == [True, False, True]
    decision = bench.request(poor).decision
    assert (decision.cause, decision.displaced_by) == ("preempted", channel(3))
    bench.leave(urgent)
    bench.tick()
    assert bench.served(rich, poor) == [True, True]


@pytest.mark.parametrize("priority", [-1, 0, 2])
def test_equal_priorities_never_displace_each_other(priority):
    bench = Bench([(1, 2, 1)])
    keys = bench.join(1, 2, 1, priority), bench.join(2, 2, 100, priority)
    bench.tick(5)
    assert bench.served(*keys) == [True, False]


def test_nobody_makes_way_for_a_path_that_cannot_be_cleared_to_its_end():
    bench = Bench([(1, 2, 1), (2, 3, 1)])
    bench.source(2, switch=2)
    keys = bench.join(1, 2), bench.join(2, 3, priority=1), bench.join(3, 3, priority=1)
    bench.tick(3)
    assert bench.served(*keys) == [True, True, False]


def test_a_low_request_is_sheltered_by_a_high_one_on_the_same_branch():
    bench = Bench([(1, 2, 1)])
    keys = bench.join(1, 2), bench.join(1, 2, priority=2), bench.join(2, 2, priority=1)
    assert bench.served(*keys) == [True, True, False]


@pytest.mark.parametrize("policy", ["cascade", "threshold"])
def test_a_priority_need_not_pay_the_price(policy):
    bench = Bench([(1, 2, 5)], policy=policy, density=100.0)
    keys = bench.join(1, 2), bench.join(2, 2, priority=1)
    assert bench.served(*keys) == [False, True]


def test_a_small_channel_stays_if_two_large_ones_must_go_anyway():
    bench = Bench([(1, 2, 7)])
    for number, mbit in ((2, 3), (3, 3), (4, 6)):
        bench.source(number, mbit=mbit)
    small, _, _ = bench.join(1, 2, 1), bench.join(2, 2, 6), bench.join(3, 2, 7)
    assert bench.served(bench.join(4, 2, priority=1)) == [True]
    assert small[1] not in [d.receiver for d in bench.log if d.cause == "preempted"]


def least_loss(ledger, source, node, rate_bps, priority):
    """Try every set of lower requests: with it gone, does some path have room? None if never."""
    admitted = [request for request in ledger.requests() if request.status == "admitted"]
    lower = [request for request in admitted if request.priority < priority]
    paths = {r: [e.link for e in ledger.channels[r.channel].tree.path_to(r.node)] for r in admitted}
    sets = [gone for size in range(len(lower) + 1) for gone in combinations(lower, size)]
    for gone in sorted(sets, key=lambda gone: sum(request.revenue for request in gone)):
        used = {(tail, r.channel) for r in admitted if r not in gone for tail in paths[r]}
        room = {tail: link.capacity_bps for tail, link in ledger.network.links.items()}
        for tail, id in used:
            room[tail] -= ledger.channels[id].rate_bps
        graph = nx.DiGraph([tail for tail, bps in room.items() if bps >= rate_bps])
        if source in graph and node in nx.descendants(graph, source):
            return sum(request.revenue for request in gone)
    return None


def crowded(seed):
    rng = random.Random(seed)
    cables = [(1, 2), (2, 3), (3, 4), *rng.sample([(1, 3), (2, 4), (1, 5), (5, 4), (5, 2)], 2)]
    bench = Bench([(*cable, rng.choice([2, 3, 4, 5])) for cable in cables])
    for number in range(8):
        bench.source(number, rng.choice([1, 1, 2, 3]), rng.choice([1, 1, 2, 3]))
    for _ in range(10):
        bench.join(rng.randrange(8), rng.choice([2, 3, 4, 4]), rng.randint(1, 9))
    return bench, rng.choice([1, 2, 3, 4])


@pytest.mark.parametrize("seeds", [range(n, n + 25) for n in range(0, 100, 25)], ids=str)
def test_the_revenue_lost_is_the_least_that_brute_force_finds(seeds):
    for seed in seeds:
        bench, mbit = crowded(seed)
        bench.source(9, 1, mbit)
        least, decided = least_loss(bench.ledger, 1, 4, mbit * MBIT, 1), len(bench.log)
        urgent = bench.join(9, 4, priority=1)
        lost = sum(d.revenue for d in bench.log[decided:] if d.cause == "preempted")
        assert (seed, *bench.served(urgent), lost) == (seed, least is not None, least or 0)
