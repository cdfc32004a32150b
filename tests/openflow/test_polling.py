"""How often switches are asked for their counters."""

import pytest

from densecast.openflow import counters
from densecast.openflow.sync import audit
from tests.rig import ports


@pytest.fixture
def large(make_rig, monkeypatch):
    """A small network that is treated as a large one, and a list of the switches polled."""
    monkeypatch.setattr(counters, "LARGE_NETWORK", 2)
    rig, asked = make_rig("linear:3", [1, 2], links={"capacity": "10Mbit"}), []
    port_counters = rig.engine.port_counters

    def take(switch, readings):
        asked.append(switch)
        port_counters(switch, readings)

    rig.engine.port_counters = take
    return rig, asked


def test_quiet_switches_are_asked_half_as_often_and_those_with_other_traffic_every_time(large):
    rig, asked = large
    rig.unicast(*rig.hosts, 3_000_000)
    rig.wait(5)
    asked.clear()
    rig.wait(6)
    assert [asked.count(switch) for switch in (1, 2, 3)] == [6, 3, 3]


@pytest.mark.parametrize("quiet_seconds", [8, 9])
def test_other_traffic_at_a_quiet_switch_is_measured_and_forgotten(large, quiet_seconds):
    rig, asked = large
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.wait(quiet_seconds)
    link = rig.ledger.network.links[rig.cable(1, 2)]
    for rate_bps in (3_000_000, 0):
        rig.unicast(source, viewer, rate_bps)
        rig.wait(4.5)
        assert link.other_bps == pytest.approx(rate_bps, rel=0.05)
    rig.wait(4)
    asked.clear()
    rig.wait(4)
    assert (asked.count(1), rig.reached(source)) == (2, ports(viewer))


def test_links_outlast_a_stall_of_every_switch_between_polls(make_rig, monkeypatch):
    monkeypatch.setattr(audit, "SOONEST_SECONDS", 1000)
    monkeypatch.setattr(audit, "INTERVAL_SECONDS", 1000)
    rig = make_rig("linear:3", [], links={"capacity": "10Mbit", "poll_interval": 20})
    rig.wait(6)
    for _ in range(80):
        rig.now += 0.1
        rig.service.wake()
        rig.service.step()
        assert len(rig.ledger.network.links) == 4
