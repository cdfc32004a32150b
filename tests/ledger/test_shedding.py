"""Where reservations exceed a link, trees move, and then as few requests as it takes are shed."""

import random

import pytest

from tests.ledger.bench import Bench, overbooked


def four_channels(cables=((1, 2, 5),), priorities=(0, 0, 0, 0)):
    bench = Bench(cables)
    return bench, [bench.join(n, 2, n, priority) for n, priority in enumerate(priorities, 1)]


@pytest.mark.parametrize(
    ("priorities", "kept"),
    [((0, 0, 0, 0), [0, 0, 1, 1]), ((1, 0, 0, 0), [1, 0, 0, 1]), ((0, 0, 0, -1), [0, 1, 1, 0])],
)
def test_a_cut_sheds_the_lowest_priority_and_then_the_least_revenue(priorities, kept):
    bench, keys = four_channels(priorities=priorities)
    bench.cable(1, 2, 2.5)
    bench.tick()
    assert bench.served(*keys) == kept
    assert [(d.cause, d.full_link) for d in bench.log[4:]] == [("shed", ((1, 2), (2, 1)))] * 2


def test_the_shed_earn_nothing_do_not_flap_and_return_dearest_first():
    bench, keys = four_channels()
    bench.tick(9)
    bench.cable(1, 2, 2.5)
    bench.tick(31)
    assert len(bench.log) == 6
    assert bench.ledger.totals(bench.now).revenue == pytest.approx(7 + 3 * 10 / 40)
    bench.leave(keys.pop())
    bench.tick()
    assert bench.served(*keys) == [False, True, True]


def test_the_shed_return_before_a_request_that_only_waits():
    bench, keys = four_channels()
    bench.cable(1, 2, 3)
    bench.tick()
    newcomer = bench.join(5, 2, 100)
    bench.cable(1, 2, 4)
    bench.tick(2)
    assert bench.served(keys[0], newcomer) == [True, False]


def test_trees_move_before_anybody_is_shed():
    bench, keys = four_channels()
    bench.cable(1, 3, 1)
    bench.cable(3, 2, 1)
    bench.cable(1, 2, 2)
    bench.tick()
    assert bench.served(*keys) == [False, True, True, True]
    assert [d.receiver for d in bench.log if d.verdict == "interrupted"] == [keys[0][1]]


def test_revenue_is_weighed_by_the_rate_freed_and_by_all_beyond_the_link():
    bench = Bench([(1, 2, 6), (2, 3, 6)])
    bench.source(1, mbit=3)
    wide, single = bench.join(1, 2, 4), bench.join(2, 2, 2)
    crowd = [bench.join(3, switch, 0.9) for switch in (2, 3, 3)]
    bench.cable(1, 2, 2)
    bench.tick()
    assert bench.served(wide, single, *crowd) == [False, True, True, True, True]


def test_only_those_beyond_the_full_link_are_shed():
    bench = Bench([(1, 2, 5), (2, 3, 5)])
    near, far, rich = bench.join(1, 2), bench.join(1, 3), bench.join(2, 3, 1.5)
    bench.cable(2, 3, 1)
    bench.tick()
    assert bench.served(near, far, rich) == [True, False, True]


def test_a_rate_that_grows_is_shed_for():
    bench, keys = four_channels()
    bench.source(4, mbit=3)
    bench.tick()
    assert bench.served(*keys) == [False, True, True, True]


def test_a_repair_that_does_not_fit_displaces_less_revenue():
    bench = Bench([(1, 2, 1), (1, 3, 1), (3, 2, 1)])
    rich, poor = bench.join(1, 2, 5), bench.join(2, 3, 1)
    bench.fail(1, 2)
    bench.tick()
    assert bench.served(rich, poor) == [True, False]


def test_an_idle_source_lends_its_room_and_is_shed_at_once_if_it_resumes_without_any():
    bench = Bench([(1, 2, 1)])
    first, second = bench.join(1, 2, 5), bench.join(2, 2, 1)
    bench.source(1, idle=True)
    bench.tick()
    assert bench.served(first, second) == [True, True]
    bench.source(1)
    assert bench.served(first, second) == [False, True]


@pytest.mark.parametrize("seed", range(60))
def test_nobody_who_is_shed_would_have_fitted(seed):
    """On a line there is one path, so that can be told by adding up."""
    rng, hops = random.Random(seed), [(1, 2), (2, 3), (3, 4), (4, 5)]
    bench, keys = Bench([(*hop, 100) for hop in hops]), []
    for number in range(7):
        bench.source(number, rng.randint(1, 3), rng.randint(1, 3))
        keys += [bench.join(number, rng.randint(3, 5), rng.randint(1, 9), rng.randint(0, 1))]
    capacities = {hop: rng.randint(3, 10) for hop in hops}
    for hop, mbit in capacities.items():
        bench.cable(*hop, mbit)
    bench.tick()
    assert not overbooked(bench.ledger)
    reserved = bench.reserved_mbit()
    for decision in bench.log[len(keys) :]:
        channel = bench.ledger.channels[decision.channel]
        if not bench.served((decision.channel, decision.receiver))[0]:
            path = hops[channel.switch - 1 : decision.receiver.port.switch - 1]
            assert any(reserved.get(h, 0) + channel.rate_bps / 1e6 > capacities[h] for h in path)
    decided = len(bench.log)
    bench.tick(40)
    assert len(bench.log) == decided


def test_a_small_channel_stays_if_shedding_a_large_one_is_enough():
    bench = Bench([(1, 2, 4)])
    bench.source(2, mbit=3)
    small, large = bench.join(1, 2, 1), bench.join(2, 2, 6)
    bench.cable(1, 2, 2)
    bench.tick()
    assert [d.receiver for d in bench.log[2:]] == [large[1]]
    assert bench.served(small, large) == [True, False]


def test_a_tree_that_has_moved_is_held_across_a_restart():
    bench = Bench([(1, 2, 2), (1, 3, 2), (3, 2, 2)])
    bench.join(1, 2)
    bench.load(1, 2, 2)
    bench.tick(4)
    bench.restart()
    bench.load(1, 2, 0)
    bench.load(1, 3, 2)
    bench.tick(20)
    assert bench.edges(1) == {(1, 3), (3, 2)}
    bench.tick(15)
    assert bench.edges(1) == {(1, 2)}
