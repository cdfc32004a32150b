"""What streams may claim: their share of a link that others want, and a host's limited port."""

import pytest

from tests.ledger.bench import HOST_PORT, Bench


@pytest.mark.parametrize(
    ("share", "other_mbit", "fit"),
    [(0, 5, 0), (0, 1.4, 3), (0, 2, 2), (0.6, 50, 3), (0.6, 0.2, 4), (0.59, 5, 2), (1, 50, 5)],
)
def test_streams_get_their_share_or_what_other_traffic_leaves(share, other_mbit, fit):
    bench = Bench([(1, 2, 5)], share)
    bench.load(1, 2, other_mbit)
    keys = [bench.join(number, 2) for number in range(6)]
    bench.tick(10)
    assert sum(bench.served(*keys)) == fit


def test_other_traffic_never_sheds_a_stream():
    bench = Bench([(1, 2, 5)])
    keys = [bench.join(number, 2) for number in range(5)]
    bench.load(1, 2, 50)
    bench.tick(10)
    assert all(bench.served(*keys))


@pytest.mark.parametrize("policy", ["greedy", "shortest-path", "cascade", "threshold"])
@pytest.mark.parametrize("limited", [1, 2], ids=["sender", "viewer"])
def test_a_limited_port_carries_what_fits(policy, limited):
    bench = Bench([(1, 2, 100)], policy=policy)
    bench.limit(limited, 2.5)
    keys = [bench.join(number, 2, 100) for number in range(4)]
    assert bench.served(*keys) == [True, True, False, False]
    bench.leave(keys.pop(0))
    bench.tick(2)
    assert bench.served(*keys) == [True, True, False]


def test_viewers_of_one_channel_behind_a_port_count_once():
    bench = Bench([(1, 2, 100)])
    bench.limit(2, 1)
    first, second, elsewhere = bench.join(1, 2), bench.join(1, 2), bench.join(2, 2, port=101)
    assert bench.served(first, second, elsewhere) == [True] * 3
    bench.leave(first)
    assert bench.reserved_mbit()[2, HOST_PORT] == 1
    bench.leave(second)
    assert (2, HOST_PORT) not in bench.reserved_mbit()


def test_a_viewer_on_the_senders_own_port_takes_none_of_it():
    bench = Bench([(1, 2, 100)])
    bench.limit(1, 0.5)
    assert bench.served(bench.join(1, 1)) == [True]
    assert bench.reserved_mbit() == {}


@pytest.mark.parametrize("limited", [1, 2], ids=["sender", "viewer"])
def test_a_new_limit_sheds_the_poorest_and_lifting_it_brings_them_back(limited):
    bench = Bench([(1, 2, 100)])
    keys = [bench.join(number, 2, number) for number in (2, 4, 1, 3)]
    bench.limit(limited, 2.5)
    bench.tick()
    assert bench.served(*keys) == [False, True, False, True]
    bench.limit(limited, 0)
    bench.tick()
    assert (all(bench.served(*keys)), bench.reserved_mbit()) == (True, {(1, 2): 4})
    assert sum(decision.verdict == "interrupted" for decision in bench.log) == 2


def test_a_priority_clears_a_limited_port():
    bench = Bench([(1, 2, 100)])
    bench.limit(2, 1)
    assert bench.served(bench.join(1, 2), bench.join(2, 2, priority=1)) == [False, True]
