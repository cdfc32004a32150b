"""How often switches are asked for their counters."""

from densecast.openflow.sync import audit
from tests.rig import ofp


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


def test_a_switch_is_not_asked_again_for_counters_that_it_still_owes(make_rig):
    rig = make_rig("linear:2", [], links={"capacity": "10Mbit", "poll_interval": 0.5})
    before = [switch.asked[ofp.OFPMP_PORT_STATS] for switch in rig.switches.values()]
    with rig.stalled(1):
        rig.wait(3)
    rig.settle()
    after = [switch.asked[ofp.OFPMP_PORT_STATS] for switch in rig.switches.values()]
    assert [a - b for a, b in zip(after, before)] == [1, 6]


def test_a_switch_that_ignored_a_poll_is_polled_again(make_rig):
    rig = make_rig("linear:1", [])
    switch = rig.switches[1]
    switch.ignored.add(ofp.OFPT_MULTIPART_REQUEST)
    rig.wait(2)
    switch.ignored.clear()
    rig.wait(4)
    before = switch.asked[ofp.OFPMP_PORT_STATS]
    rig.wait(3)
    assert switch.asked[ofp.OFPMP_PORT_STATS] - before == 3


def test_a_switch_that_answers_nothing_is_dropped_with_no_change_waiting(make_rig):
    rig = make_rig("linear:1", [])
    with rig.stalled(1):
        rig.wait(11)
    assert not rig.engine.view.online(1)
