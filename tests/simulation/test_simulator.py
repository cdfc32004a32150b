from dataclasses import replace

import pytest

from benchmarks.inputs import workload
from densecast.admission.catalogue import POLICIES
from densecast.formats.topologies import load_topology
from densecast.formats.trace import Load, Row
from densecast.formats.workload import Workload
from densecast.ledger.rules import Rules
from densecast.simulation.experiment import Experiment
from densecast.simulation.means import half_width
from densecast.simulation.revenue_bound import offline_bound
from densecast.simulation.scenario import load_scenario
from densecast.simulation.simulator import simulate
from tests.conftest import REPOSITORY

MBIT = 10**6


def one_link(*rows, **more):
    """Room for one stream from s1 to s2. Each row is (time, group, revenue, duration)."""
    rows = [
        Row(t, 2, f"239.1.0.{group}", 1, MBIT, revenue, stay) for t, group, revenue, stay in rows
    ]
    return Experiment(load_topology("linear:2").with_capacity(MBIT), rows, **more)


def earned(experiment, policy="cascade", **rules):
    return simulate(experiment, Rules(policy, **rules))["revenue"]


def test_figure_2_as_a_scenario():
    _, experiment, config = load_scenario(REPOSITORY / "topologies" / "figure-2.yaml")
    result = simulate(experiment, Rules.of(config))
    # B arrives at 1 s, is served from 2 s, and stays until 6 s.
    assert (result["revenue_on_arrival"], result["revenue_late"]) == (1.5, pytest.approx(0.8))


@pytest.mark.parametrize("policy", POLICIES)
def test_a_waiting_request_takes_over_from_one_that_leaves(policy):
    experiment = one_link((0, 1, 10, 50), (0, 2, 10, 100))
    assert earned(experiment, policy, density=0.1) == pytest.approx(15, abs=0.11)
    assert earned(experiment, policy, density=0.1, late_admission=False) == 10


def test_background_load_holds_a_request_back_while_it_lasts():
    experiment = one_link((0, 1, 1, 100), background=[Load(0, 1, 2, MBIT // 2, 48)])
    assert earned(experiment) == pytest.approx(0.5, abs=0.011)


def test_the_bound_knows_the_future():
    experiment = one_link((0, 1, 1, None), (1, 2, 3, None), (2, 2, 4, None))
    assert offline_bound(experiment, 60) == (pytest.approx(7), True)
    assert offline_bound(experiment, 0) == (8, False)


@pytest.mark.parametrize("stay", [None, 200])
def test_no_policy_overbooks_or_beats_the_bound(stay):
    topology = load_topology("ring:6").with_capacity(2 * MBIT)
    demand = Workload(requests=100, channels=12, revenues=[1, 1, 10], stay=stay)
    experiment = Experiment(topology, list(demand.rows(topology)))
    bound = offline_bound(experiment, 60).revenue
    for policy in POLICIES:
        result = simulate(experiment, Rules(policy))
        assert result["peak_utilisation"] == 1
        assert result["revenue"] <= bound < result["offered_revenue"]


def test_the_cascade_beats_its_rivals_on_a_congested_backbone():
    experiment = workload("geant-tiered")
    cascade = earned(experiment)
    assert cascade > 1.2 * earned(experiment, "shortest-path")
    assert cascade > 1.1 * earned(experiment, "greedy")


def test_a_rush_far_shorter_than_the_horizon_does_not_price_a_large_network_out():
    experiment = workload("gabriel200-tiered")
    rush = replace(experiment, rows=[row._replace(time=row.time / 30) for row in experiment.rows])
    assert earned(rush) > 0.95 * earned(rush, "greedy")


def test_auto_is_unchanged_when_revenues_are_scaled():
    experiment = workload("geant-tiered")
    rows = [row._replace(revenue=1000 * row.revenue) for row in experiment.rows]
    assert earned(replace(experiment, rows=rows)) == pytest.approx(1000 * earned(experiment))


def test_auto_refuses_nobody_where_there_is_room_whatever_the_mix():
    topology = load_topology("sndlib/geant").with_capacity(1000 * MBIT)
    demand = Workload(requests=400, channels=20, revenues=[1e-6, 1, 1e6])
    rows = [r._replace(rate=20 * MBIT if r.source % 2 else 8000) for r in demand.rows(topology)]
    assert simulate(Experiment(topology, rows), Rules())["admitted_on_arrival"] == 400


@pytest.mark.parametrize(("runs", "t"), [(2, 12.706), (10, 2.262), (12, 2.201), (30, 2.045)])
def test_confidence_intervals_use_students_t(runs, t):
    assert half_width([-1, 1] * (runs // 2)) == pytest.approx(t / (runs - 1) ** 0.5, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_auto_forecasts_no_crowd_from_the_first_request(seed):
    topology = load_topology("ring:4").with_capacity(2 * MBIT)
    experiment = Experiment(topology, [Row(1, 2, "239.1.0.1", 1)], [Load(0, 1, 2, 2 * MBIT)])
    assert simulate(experiment, Rules(seed=seed))["admitted_on_arrival"] == 1
