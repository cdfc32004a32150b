"""Each link of a protected channel has a way round, with room booked for it."""

import pytest

from densecast.ledger import events
from densecast.ledger.due import repairs
from densecast.network.links import Port
from tests.ledger.bench import MBIT, Bench, channel

TRIANGLE = [(1, 2, 9), (1, 3, 2), (3, 2, 2)]


def protected(bench, number, switch, source=1, **terms):
    bench.source(number, source, protect=True, **terms)
    return bench.join(number, switch)


def gaps(bench, number):
    found = bench.ledger.unprotected(bench.ledger.channels[channel(number)])
    return {link.tail: reason for link, reason in found.items()}


def booked_mbit(bench):
    links = bench.ledger.network.links
    return {tail: link.bypass_bps / MBIT for tail, link in links.items() if link.bypass_bps}


def test_the_protected_channels_of_a_link_share_one_bypass():
    bench = Bench(TRIANGLE)
    keys = protected(bench, 1, 2), protected(bench, 2, 2), bench.join(3, 2)
    (bypass,) = bench.ledger.bypasses()
    assert (bypass.path, bypass.channels) == (((1, 3), (3, 2)), (channel(1), channel(2)))
    assert booked_mbit(bench) == {(1, 3): 2, (3, 2): 2}
    for key in keys[:2]:
        bench.leave(key)
    assert (bench.ledger.bypasses(), booked_mbit(bench)) == ([], {})
    assert not [kind for kind, _ in bench.saved if kind == "bypass"]


def test_failures_that_cannot_coincide_share_room():
    bench = Bench([(1, 2, 9), (2, 3, 9), (3, 4, 1), (4, 1, 1)])
    protected(bench, 1, 3)
    assert gaps(bench, 1) == {}
    assert booked_mbit(bench)[1, 4] == 1


def test_booked_room_is_closed_to_new_streams_but_open_to_other_traffic():
    bench = Bench([*TRIANGLE[:1], (1, 3, 2), (3, 2, 2)])
    bench.cable(2, 3, 2)
    protected(bench, 1, 2)
    bench.load(2, 3, 2)
    bench.load(1, 3, 0.7)
    assert bench.served(bench.join(2, 3), bench.join(3, 3)) == [True, False]
    assert gaps(bench, 1) == {}


@pytest.mark.parametrize(
    ("cables", "failover", "reason"),
    [
        ([], True, "no way round"),
        ([(1, 3, 0.5), (3, 2, 9)], True, "no room"),
        (TRIANGLE[1:], False, "no failover"),
    ],
)
def test_a_viewer_is_served_unprotected_with_the_reason_until_that_ends(cables, failover, reason):
    bench = Bench(cables)
    bench.cable(1, 2, 9, failover=failover)
    assert bench.served(protected(bench, 1, 2)) == [True]
    bench.restart()
    bench.tick(5)
    protected(bench, 2, 2)
    assert gaps(bench, 1) == {(1, 2): reason}
    assert bench.ledger.unprotected_since(bench.ledger.network.links[1, 2]) == 0
    for cable in TRIANGLE:
        bench.cable(*cable)
    bench.tick()
    assert gaps(bench, 1) == {}


def test_where_not_all_fit_the_earlier_stay_protected_and_the_next_gets_freed_room():
    bench = Bench(TRIANGLE)
    first, *_ = [protected(bench, number, 2) for number in (3, 2, 1)]
    assert [gaps(bench, number) for number in (3, 2, 1)] == [{}, {}, {(1, 2): "no room"}]
    bench.leave(first)
    assert gaps(bench, 1) == {}


def test_after_a_repair_the_new_links_are_protected():
    bench = Bench([*TRIANGLE, (1, 4, 1), (4, 2, 1)])
    key = protected(bench, 1, 2)
    bench.fail(1, 2)
    assert (bench.served(key), gaps(bench, 1)) == ([True], {})
    assert {bypass.tail for bypass in bench.ledger.bypasses()} == bench.edges(1)


def test_a_bypass_that_loses_a_link_takes_another_way():
    bench = Bench([*TRIANGLE, (1, 4, 2), (4, 2, 2)])
    protected(bench, 1, 2)
    bench.ledger.apply(events.LinksLost(0.0, [Port(3, 2), Port(2, 3)]))
    assert bench.ledger.bypass(Port(1, 2)).path == ((1, 4), (4, 2))
    assert bench.ledger.take_changes().bypasses == {(1, 2)}


def test_a_failed_link_keeps_its_bypass_until_its_channels_have_moved(monkeypatch):
    monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 1)
    bench = Bench(TRIANGLE)
    protected(bench, 1, 2), protected(bench, 2, 2)
    bench.fail(1, 2)
    bench.restart()
    assert channel(2) in bench.ledger.bypass(Port(1, 2)).channels
    bench.tick()
    assert bench.ledger.bypass(Port(1, 2)) is None


def test_a_richer_unprotected_viewer_does_not_get_the_booked_room_after_a_failure():
    bench = Bench([(1, 2, 9), (1, 3, 1), (3, 2, 1)])
    safe, rich = protected(bench, 1, 2), bench.join(2, 2, revenue=100)
    bench.fail(1, 2)
    bench.tick(2)
    assert bench.served(safe, rich) == [True, False]


def test_a_join_during_a_repair_darkens_no_protected_viewer(monkeypatch):
    monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 1)
    bench = Bench(TRIANGLE)
    keys = protected(bench, 1, 2), protected(bench, 2, 2)
    bench.fail(1, 2)
    bench.join(2, 1)
    assert bench.served(*keys) == [True, True]


def test_a_bypass_is_chosen_along_which_the_bound_on_delay_can_be_kept():
    bench = Bench([(1, 2, 9), (1, 4, 9), (4, 5, 9), (5, 2, 9)])
    for ends in ((1, 3), (3, 2)):
        bench.cable(*ends, 9, delay=0.01)
    protected(bench, 1, 2, max_delay=0.005)
    assert (bench.ledger.bypass(Port(1, 2)).path, gaps(bench, 1)) == (((1, 4), (4, 5), (5, 2)), {})
    bench.cable(4, 5, 9, delay=0.01)
    assert gaps(bench, 1) == {(1, 2): "bounds"}


def test_a_viewer_further_down_can_make_a_link_unprotected_until_it_leaves():
    bench = Bench([*TRIANGLE, (2, 4, 9)])
    protected(bench, 1, 2, max_hops=2)
    far = bench.join(1, 4)
    assert gaps(bench, 1)[1, 2] == "bounds"
    bench.leave(far)
    assert gaps(bench, 1) == {}


def test_a_bypass_in_use_keeps_its_room_from_repairs_and_is_shed_like_any_reservation():
    bench = Bench([(1, 2, 9), (1, 3, 1), (3, 2, 1)])
    safe, urgent = protected(bench, 1, 2, max_hops=1), bench.join(2, 2, priority=1)
    bench.fail(1, 2)
    bench.restart()
    bench.tick(2)
    assert bench.served(safe, urgent) == [True, False]
    assert bench.reserved_mbit() == {(1, 3): 1, (3, 2): 1}
    bench.cable(3, 2, 0.5)
    bench.tick()
    assert (bench.served(safe), bench.reserved_mbit()) == ([False], {})


def test_no_new_branch_hangs_on_a_bypass_that_is_too_long_for_the_bounds():
    bench = Bench([(1, 2, 9), (2, 3, 9), (3, 4, 9), (4, 1, 9)])
    key = protected(bench, 1, 2, max_hops=2)
    bench.fail(1, 2)
    assert bench.served(key, bench.join(1, 3)) == [True, True]
    assert bench.edges(1) == {(1, 2), (1, 4), (4, 3)}
