from dataclasses import replace

import pytest

from densecast.config import Links
from densecast.formats.failures import Failure
from densecast.formats.topologies import load_topology
from densecast.formats.trace import Row, Trace
from densecast.simulation.bound import offline_profit
from densecast.simulation.experiment import Experiment
from densecast.simulation.revenue_bound import offline_bound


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


def test_the_best_profit_gives_each_channel_its_best_tree():
    # Each link costs 3 for each Mbit/s. The first channel pays for both, and the second for none.
    topology = load_topology("linear:3").with_capacity(10**7)
    rows = [
        *(Row(0, node, "239.1.0.1", 1, revenue=revenue) for node, revenue in ((2, 2), (3, 5))),
        *(Row(0, node, "239.1.0.2", 1, rate=2 * 10**6, revenue=5) for node in (1, 2)),
    ]
    experiment = Experiment(topology, rows, links=Links(cost=3))
    assert offline_profit(experiment) == (pytest.approx(1 + 5), True)
    assert not offline_profit(replace(experiment, topology=topology.with_capacity(10**6))).exact


@pytest.mark.parametrize(("margin", "best"), [("thin", 4074.36), ("rich", 51968.06)])
def test_the_best_profit_agrees_with_a_flow_model(shared, margin, best):
    topology = load_topology(shared(f"profit/geant-{margin}.links.csv"))
    experiment = Experiment(topology, Trace(shared(f"profit/geant-{margin}.csv"), topology))
    assert offline_profit(experiment) == (pytest.approx(best, abs=0.01), True)


def test_a_failure_frees_room_for_another_viewer_as_a_departure_does():
    topology = load_topology("linear:3").with_capacity(10**6)
    rows = [Row(0, 3, "239.1.0.1", 1, 10**6, 10), Row(95, 2, "239.1.0.2", 1, 10**6, 10)]
    experiment = Experiment(topology, rows, end=100, failures=[Failure(90, 2, 3)])
    assert offline_bound(experiment, 60).revenue >= 9 + 10


def test_no_time_is_needed_where_a_policy_has_earned_everything_or_all_fit():
    crowded, roomy = one_link((0, 1, 3, 9, 0), (0, 2, 4, 9, 0)), one_link((0, 1, 3, 9, 0))
    assert offline_bound(crowded, 0, earned=7) == (7, True)
    assert offline_bound(roomy, 0) == (3, True)
