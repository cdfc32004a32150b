"""Freed room goes to an interrupted request before anything new, however it was freed."""

import pytest

from densecast.ledger import events
from densecast.ledger.due import repairs
from densecast.ledger.proposal import Proposal, Rejected, Ruling, TreeChange
from densecast.network.links import Port
from tests.ledger.bench import Bench, channel

RULES = [{"policy": "cascade", "density": 1e-3}, {"policy": "greedy"}, {"replan": True}]
WAYS_TO_FREE_ROOM = {
    "a leave": lambda bench, key: bench.leave(key),
    "a source ends": lambda bench, key: bench.apply(events.ChannelEnded(bench.now, key[0])),
    "a source falls idle": lambda bench, key: bench.source(1, idle=True),
    "capacity returns": lambda bench, key: bench.cable(1, 2, 3),
}


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("way", WAYS_TO_FREE_ROOM)
@pytest.mark.parametrize("newcomer", [False, True])
def test_freed_room_goes_to_the_viewer_who_was_shed(rules, way, newcomer):
    bench = Bench([(1, 2, 3)], **rules)
    first, _, shed, waiting = [bench.join(n, 2, r) for n, r in enumerate([10, 10, 9, 5], 1)]
    bench.cable(1, 2, 2)
    bench.tick(3)
    assert bench.served(shed, waiting) == [False, False]
    WAYS_TO_FREE_ROOM[way](bench, first)
    if newcomer:
        assert bench.served(bench.join(5, 2, 100)) == [False]
    bench.tick(3)
    assert bench.served(shed, waiting) == [True, False]


def test_a_join_does_not_take_the_room_that_an_unfinished_repair_needs(monkeypatch):
    monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 1)
    bench = Bench([(1, 2, 5), (1, 3, 5), (3, 2, 2)])
    viewers = bench.join(1, 2), bench.join(2, 2)
    bench.fail(1, 2)
    newcomer = bench.join(3, 2, revenue=100)
    bench.tick()
    assert bench.served(*viewers, newcomer) == [True, True, False]


def test_a_join_with_room_to_spare_does_not_wait_for_a_repair(monkeypatch):
    monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 1)
    bench = Bench([(1, 2, 50), (1, 3, 50), (3, 2, 50)])
    bench.join(1, 2), bench.join(2, 2)
    bench.fail(1, 2)
    assert bench.served(bench.join(3, 2)) == [True]
    assert bench.ledger.repairing


def test_a_failure_keeps_its_urgency_when_the_channel_is_scheduled_again(monkeypatch):
    monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 1)
    bench = Bench([(1, 2, 5), (1, 3, 5), (3, 2, 2), (1, 4, 5)])
    first, second = bench.join(1, 2, revenue=5), bench.join(2, 2, revenue=5)
    bench.source(3, switch=3)
    poor = bench.join(3, 2, revenue=1)
    bench.fail(1, 2)
    bench.apply(events.Undo(bench.now, channel(2), [Port(1, 4)]))
    bench.tick()
    assert bench.served(first, second, poor) == [True, True, False]


def test_a_status_that_is_not_in_the_table_of_transitions_is_rejected():
    bench = Bench([(1, 2, 5)])
    key = bench.join(1, 2)
    ruling = Ruling(bench.request(key), "waiting")
    change = TreeChange(bench.ledger.channels[key[0]], "join", rulings=[ruling])
    with pytest.raises(Rejected, match="admitted cannot become waiting"):
        bench.ledger.book.commit(Proposal([change]))
    assert bench.served(key) == [True]


def test_interrupted_viewers_who_cannot_be_served_do_not_hold_up_those_who_wait(monkeypatch):
    monkeypatch.setattr(repairs, "SEARCHES_PER_SLICE", 1)
    bench = Bench([(1, 2, 1), (2, 3, 1), (2, 4, 1), (2, 5, 1), (1, 6, 1)])
    shed = [bench.join(1, switch) for switch in (3, 4, 5)]
    first, waiting = bench.join(2, 6), bench.join(3, 6)
    bench.cable(1, 2, 0.5)
    bench.tick(3)
    bench.leave(first)
    bench.tick()
    assert bench.served(*shed, waiting) == [False, False, False, True]
