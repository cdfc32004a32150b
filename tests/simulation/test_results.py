"""Measures whose right values can be worked out on paper."""

import pytest

from densecast.config import Config
from densecast.formats.topologies import load_topology
from densecast.formats.trace import Load, Row
from densecast.ledger.events import ChannelId, Decision
from densecast.ledger.ledger import Changes, Ledger
from densecast.ledger.rules import Rules
from densecast.simulation.configured import configured
from densecast.simulation.experiment import Experiment
from densecast.simulation.outcomes import OutcomeLog
from densecast.simulation.results import Recorder
from densecast.simulation.simulator import simulate

MBIT = 10**6
GREEDY = Rules("greedy", replan=False)


def row(time, group, duration, **more):
    return Row(time, 2, f"239.1.0.{group}", 1, MBIT, 1, duration, **more)


def experiment(name, *rows, **more):
    return Experiment(load_topology(name).with_capacity(MBIT), rows, **more)


def run(experiment):
    log = OutcomeLog()
    result = simulate(experiment, GREEDY, log=log)
    return result, [each[1:] for each in log.requests(experiment.rows, experiment.topology)], log


def test_a_direct_path_a_detour_a_wait_and_a_refusal():
    rows = row(0, 1, 10), row(0, 2, 20), row(1, 3, 2), row(4, 4, 16)
    result, outcomes, log = run(experiment("ring:3", *rows))
    # The last request takes the direct link at the first poll after it is freed.
    assert outcomes == [
        ("admitted", 0, 1, 1),
        ("admitted", 0, 2, 1),
        ("refused", None, None, 0),
        ("admitted", 7, 1, 9 / 16),
    ]
    expected = {
        "blocking_probability": 2 / 4,
        "mean_waiting_time": 7 / 3,
        "mean_stretch": 4 / 3,
        "mean_tree_cost": (19 + 2 * 20) / (19 + 20),
        "mean_utilisation": (19 + 2 * 20) / (6 * 20),
    }
    assert {key: result[key] for key in expected} == pytest.approx(expected)
    assert [link[3:] for link in log.links if link.tail == (1, 1)] == [(0.95 * MBIT, MBIT)]


def test_a_higher_priority_displaces_a_lower():
    result, outcomes, _ = run(experiment("linear:2", row(0, 1, 20), row(5, 2, 30, priority=1)))
    assert outcomes == [("interrupted", 0, 1, 0.25), ("admitted", 0, 1, 1)]
    assert result["preempted"] == 1


def test_one_group_in_two_vlans_is_two_streams():
    result, _, _ = run(experiment("linear:2", row(0, 1, 9, vlan=10), row(0, 1, 5, vlan=20)))
    assert result["admitted"] == 1


def test_a_stream_share_claims_room_from_background_load():
    busy = experiment(
        "linear:2", row(1, 1, 9)._replace(rate=MBIT // 2), background=[Load(0, 1, 2, MBIT)]
    )
    config = Config.model_validate({"links": {"stream_share": 0.6}})
    assert [run(each)[0]["revenue"] for each in (busy, configured(busy, config))] == [0, 1]


def test_moved_trees_are_counted():
    recorder = Recorder(Ledger(GREEDY))
    recorder.observe(
        Changes(2 * [Decision(0, ChannelId("1", "239.1.0.1"), None, "moved", "replan")])
    )
    assert recorder.result(0)["moves"] == 2
