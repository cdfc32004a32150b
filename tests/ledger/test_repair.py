"""A large failure is worked off in slices, and what no path reaches waits for new wiring."""

import pytest

from densecast.ledger import events
from densecast.ledger.due import repairs
from densecast.network.links import Port
from tests.ledger.bench import Bench, channel


def test_a_stream_that_can_be_repaired_comes_before_a_larger_one_that_cannot(monkeypatch):
    monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 1)
    bench = Bench([(1, 2, 5), (1, 3, 5), (3, 2, 5), (1, 4, 5)])
    cut_off, repairable = [bench.join(1, 4), bench.join(1, 4)], bench.join(2, 2)
    decisions = bench.apply(events.LinksLost(0.0, [Port(1, 2), Port(2, 1), Port(1, 4), Port(4, 1)]))
    assert [(d.receiver, d.verdict) for d in decisions] == [
        (repairable[1], "interrupted"),
        (repairable[1], "admitted"),
    ]
    bench.tick()
    assert bench.served(repairable, *cut_off) == [True, False, False]


def test_a_request_that_no_path_reaches_is_looked_at_again_only_when_a_link_comes(monkeypatch):
    bench = Bench([(1, 2, 5), (1, 3, 5)])
    cut_off, other = bench.join(1, 2), bench.join(2, 3)
    bench.fail(1, 2)
    bench.tick()
    with monkeypatch.context() as patch:
        patch.setattr(bench.ledger.network, "connected", None)
        bench.leave(other)
        bench.tick()
    bench.cable(3, 2, 5)
    bench.tick()
    assert bench.served(cut_off) == [True]


def test_a_repair_that_a_restart_cuts_short_still_displaces_less_revenue(monkeypatch):
    monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 1)
    bench = Bench([(1, 2, 5), (1, 3, 5), (3, 2, 2)])
    first, second = bench.join(1, 2, revenue=5), bench.join(2, 2, revenue=5)
    bench.source(3, switch=3)
    poor = bench.join(3, 2, revenue=1)
    bench.fail(1, 2)
    assert (bench.edges(1), bench.edges(2)) == ({(1, 3), (3, 2)}, {(1, 2)})
    bench.restart()
    bench.tick()
    assert bench.served(first, second, poor) == [True, True, False]


@pytest.mark.parametrize(("protect", "at_once"), [(False, 2), (True, 5)])
def test_a_slice_ends_within_a_channel_unless_that_is_protected(monkeypatch, protect, at_once):
    monkeypatch.setattr(repairs, "SEARCHES_PER_SLICE", 2)
    bench = Bench([(1, 2, 5), (1, 3, 5), (3, 2, 5), *[(2, leaf, 5) for leaf in range(4, 9)]])
    bench.source(1, protect=protect)
    keys = [bench.join(1, leaf, revenue=10 - leaf) for leaf in range(4, 9)]
    bench.fail(1, 2)
    assert bench.served(*keys) == [True] * at_once + [False] * (5 - at_once)
    bench.ledger.finish_repairs()
    assert all(bench.served(*keys))


@pytest.mark.parametrize("restarts", [False, True])
def test_a_large_channel_is_interrupted_and_reattached_a_few_viewers_at_a_time(
    monkeypatch, restarts
):
    monkeypatch.setattr(repairs, "VERDICTS_PER_SLICE", 2)
    bench = Bench([(1, 2, 5), (1, 3, 5), (3, 2, 5), *[(2, leaf, 5) for leaf in range(4, 9)]])
    keys = [bench.join(1, leaf) for leaf in range(4, 9)]
    bench.fail(1, 2)
    served = [sum(bench.served(*keys))]
    while bench.ledger.repairing:
        if restarts:
            bench.restart()
        bench.apply(events.Resume(bench.now))
        served.append(sum(bench.served(*keys)))
    assert served == [3, 1, 2, 4, 5]


def test_a_repair_that_finds_no_room_still_comes_to_an_end(monkeypatch):
    monkeypatch.setattr(repairs, "SEARCHES_PER_SLICE", 1)
    bench = Bench([(1, 2, 5), (1, 3, 5), (3, 2, 0.5), (2, 4, 5), (2, 5, 5)])
    bench.join(1, 4), bench.join(1, 5)
    bench.fail(1, 2)
    bench.restart()
    bench.apply(events.Resume(bench.now))
    assert not bench.ledger.repairing


def test_no_search_spreads_through_a_part_that_is_cut_off_from_the_source(monkeypatch):
    bench = Bench([(1, 2, 5), (1, 3, 5), (3, 4, 5), (4, 5, 5)], policy="resurrection")
    bench.join(1, 5, 100)
    bench.fail(1, 3)
    weights, read = bench.ledger.channels[channel(1)].weights, set()
    arcs_into = weights.arcs_into
    monkeypatch.setattr(weights, "arcs_into", lambda node: read.add(node) or arcs_into(node))
    assert bench.served(bench.join(1, 2, 100), bench.join(1, 5, 100)) == [True, False]
    assert read.isdisjoint({3, 4})


def test_channels_are_repaired_by_priority_and_then_by_revenue(monkeypatch):
    monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 1)
    bench = Bench([(1, 2, 9), (1, 3, 9), (3, 2, 9)], pricing="hops")
    bench.join(1, 2), bench.join(1, 2), bench.join(2, 2, revenue=5), bench.join(3, 2, priority=1)
    bench.fail(1, 2)
    bench.tick()
    order = [decision.channel for decision in bench.log if decision.cause == "repair"]
    assert order == [channel(3), channel(2), channel(1), channel(1)]


@pytest.mark.parametrize("link_returns", [False, True])
def test_a_failure_saves_only_the_channels_that_it_repairs(monkeypatch, link_returns):
    monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 1)
    bench = Bench([(1, 2, 9), (1, 3, 9), (3, 2, 9)])
    keys = [bench.join(number, 2, revenue=number) for number in (1, 2, 3)]
    before = dict(bench.saved)
    bench.fail(1, 2)
    saved = [
        n for n in (1, 2, 3) if bench.saved["channel", channel(n)] != before["channel", channel(n)]
    ]
    assert saved == [3]
    if link_returns:
        bench.cable(1, 2, 9)
    bench.restart()
    assert [bench.ledger.channels[channel(n)].lost for n in (1, 2, 3)] == [{2}, {2}, set()]
    bench.tick()
    assert bench.served(*keys) == [True] * 3
    assert bench.edges(1) == ({(1, 2)} if link_returns else {(1, 3), (3, 2)})
