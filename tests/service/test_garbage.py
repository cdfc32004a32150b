import gc
import weakref

import pytest

from densecast.service import garbage


class Knot:
    def __init__(self):
        self.itself = self


@pytest.fixture
def collector():
    yield garbage.Collector()
    gc.unfreeze()
    gc.enable()


def test_young_garbage_goes_at_the_next_step(collector):
    gone = weakref.ref(Knot())
    collector.step()
    assert gone() is None


def test_old_garbage_goes_once_memory_has_doubled(collector, monkeypatch):
    monkeypatch.setattr(garbage, "WEIGHING_STEPS", 1)
    knot = Knot()
    gone = weakref.ref(knot)
    collector.step()
    del knot
    collector.step()
    assert gone() is not None
    twice = round(2.1 * garbage.sys.getallocatedblocks())
    monkeypatch.setattr(garbage.sys, "getallocatedblocks", lambda: twice)
    collector.step()
    assert gone() is None


def test_garbage_of_a_burst_waits_until_memory_has_doubled(collector, monkeypatch):
    monkeypatch.setattr(garbage, "WEIGHING_STEPS", 1)
    lasting = [Knot() for _ in range(2 * garbage.MOST_YOUNG)]
    gone = weakref.ref(lasting.pop())
    for _ in range(2):
        collector.step()
    assert gone() is not None
    monkeypatch.setattr(garbage.sys, "getallocatedblocks", lambda: 10**9)
    collector.step()
    assert gone() is None


def test_a_small_heap_is_not_collected_in_the_middle_of_a_burst(collector, monkeypatch):
    monkeypatch.setattr(garbage, "WEIGHING_STEPS", 1)
    twice = round(2.1 * garbage.sys.getallocatedblocks())
    monkeypatch.setattr(garbage.sys, "getallocatedblocks", lambda: twice)
    monkeypatch.setattr(garbage, "GROWTH_BLOCKS_IN_A_BURST", twice)
    lasting = [Knot() for _ in range(2 * garbage.MOST_YOUNG)]
    gone = weakref.ref(lasting.pop())
    collector.step()
    assert gone() is not None
    collector.step()
    assert gone() is None
