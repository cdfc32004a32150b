"""A source's room and meter follow what it sends, and room is held no longer than it is used."""

import pytest

from tests.emulator.hosts import V2
from tests.rig import GROUP, ports

SHORTEST = {"policy": "shortest-path"}
OTHER = "239.1.0.2"
REPORT, VIDEO = bytes(80), bytes(1316)


@pytest.fixture
def make(make_rig):
    def make(at, capacity="1.5Mbit", topology="linear:2", prepare=None, **settings):
        settings = {"admission": SHORTEST, "links": {"capacity": capacity}} | settings
        return make_rig(topology, at, prepare, **settings)

    return make


def test_a_box_that_is_alone_on_its_port_sees_every_channel_that_it_zaps_to(make):
    rig = make([1, 2], "2Mbit", igmp={"immediate_leave": "always"})
    source, box = rig.hosts
    groups = [f"239.1.0.{n}" for n in range(1, 11)]
    for group in groups:
        rig.send(source, group)
    for group in groups:
        rig.put(box, box.join(group, V2))
        assert rig.received_bps(0.4) == {(source, group, box.port): pytest.approx(1_000_000)}
        rig.put(box, box.leave(group, V2))


def test_a_source_may_use_all_of_its_burst(make):
    rig = make([1, 2], "10Mbit", channels=[{"group": GROUP, "rate": "1Mbit", "burst": 10}])
    source, viewer = rig.hosts
    rig.join(viewer)
    for rate_bps in 2 * (1_500_000, 500_000):
        rig.send(source, rate_bps=rate_bps)
        assert rig.received_bps(8)[source, GROUP, viewer.port] == pytest.approx(rate_bps)
        assert not rig.engine.view.over_rate
        assert rig.ledger.network.links[rig.cable(1, 2)].other_bps == 0


def test_a_source_that_has_spent_a_long_burst_is_held_to_its_rate(make):
    rig = make([1, 2], "10Mbit", channels=[{"group": GROUP, "rate": "1Mbit", "burst": 10}])
    source, viewer = rig.hosts
    rig.join(viewer)
    rig.send(source, rate_bps=3_000_000)
    assert rig.received_bps(9)[source, GROUP, viewer.port] <= (10 + 1.15 * 9) / 9 * 1_000_000
    assert rig.received_bps(3)[source, GROUP, viewer.port] == pytest.approx(1_000_000, rel=0.02)
