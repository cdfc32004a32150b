"""Moving trees to cheaper ones, and the bounds on that work."""

import pytest

from densecast.admission.baselines import Greedy
from densecast.ledger.due import rota
from tests.ledger.bench import Bench

RING = [(1, 2, 9), (2, 3, 9), (3, 4, 9), (4, 5, 9), (5, 1, 9)]
LONG, SHORT = {(1, 2), (2, 3), (3, 4)}, {(1, 5), (5, 4)}
CASCADE = {"policy": "cascade", "density": "auto"}


def stranded(bench, number=1):
    """Leave a viewer at s4 on the long way round."""
    *others, viewer = [bench.join(number, switch) for switch in (2, 3, 4)]
    for key in others:
        bench.leave(key)
    return viewer


def moves(bench):
    return [decision for decision in bench.log if decision.verdict == "moved"]


@pytest.mark.parametrize(
    ("rules", "edges"),
    [
        (CASCADE, SHORT),
        ({**CASCADE, "replan": False}, LONG),
        ({"policy": "greedy"}, LONG),
        ({"policy": "threshold"}, LONG),
        ({"policy": "greedy", "replan": True}, SHORT),
    ],
)
def test_only_the_cascade_is_replanned_unless_the_setting_says(rules, edges):
    bench = Bench(RING, **rules)
    stranded(bench)
    bench.tick(3)
    assert bench.edges(1) == edges


def test_a_move_interrupts_nobody_and_happens_once():
    bench = Bench(RING, **CASCADE)
    viewer = stranded(bench)
    bench.tick(100)
    assert [move.cause for move in moves(bench)] == ["replan"]
    assert [d.verdict for d in bench.log if d.receiver == viewer[1]] == ["admitted"]
    assert bench.ledger.at_rest


@pytest.mark.parametrize(("hops", "moved"), [(9, True), (11, False)])
def test_a_tree_moves_only_for_a_tenth_of_its_cost(hops, moved):
    # The long way round has `hops` links, and the short way one fewer.
    size = 2 * hops - 1
    ring = [(n, n % size + 1, 9) for n in range(1, size + 1)]
    bench = Bench(ring, replan=True, pricing="hops")
    *others, _ = [bench.join(1, switch) for switch in range(2, hops + 2)]
    for key in others:
        bench.leave(key)
    bench.tick(3)
    assert bool(moves(bench)) == moved


def test_freed_room_goes_to_a_waiting_request_before_any_tick():
    bench = Bench([(1, 2, 2)], **CASCADE)
    first, _, waiting = [bench.join(number, 2) for number in (1, 2, 3)]
    assert bench.served(waiting) == [False]
    bench.leave(first)
    assert bench.served(waiting) == [True]


def test_a_tree_is_not_moved_onto_a_link_that_it_would_overload():
    bench = Bench(RING, replan=True, pricing="hops")
    stranded(bench)
    bench.load(1, 5, 7.9)
    bench.tick(3)
    assert bench.edges(1) == LONG


def test_a_move_does_not_delay_the_way_off_an_overloaded_link():
    bench = Bench(RING, **CASCADE)
    stranded(bench)
    bench.tick()
    bench.load(1, 5, 9)
    bench.tick(4)
    assert [move.cause for move in moves(bench)] == ["replan", "overload"]


class AvoidsFive(Greedy):
    def allows(self, edge):
        return edge.child != 5


def test_a_move_keeps_to_the_links_that_the_policy_allows():
    bench = Bench(RING, policy=f"{__name__}:AvoidsFive", replan=True)
    stranded(bench)
    bench.tick(3)
    assert bench.edges(1) == LONG


def test_one_event_moves_a_bounded_number_of_trees():
    bench = Bench([(a, b, 1000) for a, b, _ in RING], replan=True, pricing="hops")
    for number in range(40):
        stranded(bench, number)
    bench.tick()
    assert 0 < len(moves(bench)) <= rota.MOST_GRANTS
