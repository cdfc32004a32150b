"""How often switches are asked for their counters."""

from densecast.openflow.sync import audit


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
