import pytest

from densecast.formats.topologies import load_topology
from densecast.formats.trace import Row
from densecast.simulation.bound import offline_bound
from densecast.simulation.simulator import Experiment


def one_link(*rows, end=None):
    """A link with room for one stream. A row is (time, group, revenue, duration, priority)."""
    topology = load_topology("linear:2").with_capacity(10**6)
    trace = [Row(t, 2, f"239.1.0.{g}", 1, 10**6, r, stay, p) for t, g, r, stay, p in rows]
    return Experiment(topology, trace, end=end)


def test_the_bound_serves_whoever_pays_most_at_each_moment():
    # The first pays 1 a second, and the second 5 a second for 2 s in the middle.
    experiment = one_link((0, 1, 10, 10, 0), (4, 2, 10, 2, 0))
    assert offline_bound(experiment, 60) == (pytest.approx(8 + 10), True)


def test_stays_far_shorter_than_a_slice_still_compete():
    pairs = [(time, group, 1, 1, 0) for time in range(400) for group in (1, 2)]
    assert offline_bound(one_link(*pairs), 60).revenue == pytest.approx(400)


def test_the_bound_holds_when_a_priority_preempts_and_nobody_leaves():
    # The first has had nine tenths of its stay when the second takes the link.
    experiment = one_link((0, 1, 10, None, 0), (9, 2, 10, None, 1), end=10)
    assert offline_bound(experiment, 60).revenue == pytest.approx(19)
