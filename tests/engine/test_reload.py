"""A reload applies to what is already running."""

import pytest

from densecast.views.explanation import explain
from densecast.web.server import create_app
from tests.rig import GROUP, ports


@pytest.fixture
def rig(make_rig):
    rig = make_rig("linear:2", [1, 2])
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    return rig


@pytest.mark.parametrize("key", ["senders", "receivers"])
def test_a_host_loses_its_stream_when_forbidden_and_regains_it_when_allowed(rig, key):
    source, viewer = rig.hosts
    rig.reload(channels=[{"group": GROUP, "rate": "1Mbit", key: "10.9.9.9"}])
    assert not rig.received_bps(1)
    assert rig.ledger.network.links[rig.cable(1, 2)].reserved_bps == 0
    rig.reload(channels=[{"group": GROUP, "rate": "1Mbit"}])
    rig.wait(2)
    assert rig.reached(source) == ports(viewer)


def test_a_new_rate_is_reserved_and_policed(rig):
    source, viewer = rig.hosts
    rig.reload(channels=[{"group": GROUP, "rate": "500kbit"}])
    rig.wait(3)
    assert 500_000 <= rig.received_bps(4)[source, GROUP, viewer.port] <= 575_000
    assert rig.ledger.network.links[rig.cable(1, 2)].reserved_bps == 500_000


def test_the_same_settings_change_no_table(rig):
    sent = rig.changes_sent()
    rig.reload()
    assert rig.changes_sent() == sent


def test_the_api_refuses_a_receiver_that_has_become_forbidden(make_rig):
    rig = make_rig("linear:2", [1, 2], http={"token": "secret"})
    source, viewer = rig.hosts
    rig.send(source)
    rig.put(viewer, viewer.broadcast())
    rig.reload(channels=[{"group": GROUP, "receivers": "10.9.9.9"}])
    body = {"host": viewer.address, "group": GROUP, "revenue": 5}
    client = create_app(rig.service).test_client()
    answer = client.post("/api/v1/requests", json=body, headers={"Authorization": "Bearer secret"})
    assert (answer.status_code, rig.reached(source)) == (403, set())


def test_a_cut_in_capacity_sheds_the_poorest_who_return_when_it_is_lifted(make_rig):
    groups = [f"239.1.0.{n}" for n in range(1, 5)]
    channels = [{"group": g, "rate": "1Mbit", "revenue": n} for n, g in enumerate(groups, 1)]
    settings = {"admission": {"policy": "shortest-path"}, "links": {"capacity": "5Mbit"}}
    rig = make_rig("linear:2", [1, 2], channels=channels, **settings)
    source, viewer = rig.hosts
    for group in groups:
        rig.send(source, group)
        rig.join(viewer, group)

    def check():
        assert all(rig.reached(source, group) for group in groups[2:])

    rig.after_each_message = check
    rig.reload(links={"capacity": "2.5Mbit"})
    rig.wait(4)
    assert [bool(rig.reached(source, group)) for group in groups] == [False, False, True, True]
    assert "failure" not in explain(rig.engine.view, viewer.address, groups[0])["text"][0]
    rig.reload(links={"capacity": "5Mbit"})
    rig.wait(4)
    assert all(rig.reached(source, group) for group in groups)


def test_a_cut_in_capacity_sheds_without_waiting_for_a_poll(rig):
    rig.reload(links={"capacity": "500kbit"})
    assert rig.reached(rig.hosts[0]) == set()


def test_a_new_priority_applies_to_a_request_that_already_waits(make_rig):
    rig = make_rig("linear:2", [1, 2], links={"capacity": "1.5Mbit"})
    source, viewer = rig.hosts
    for group in (GROUP, "239.1.0.2"):
        rig.send(source, group)
        rig.join(viewer, group)
    urgent = {"group": "239.1.0.2", "rate": "1Mbit", "priority": 1}
    rig.reload(channels=[{"group": GROUP, "rate": "1Mbit"}, urgent])
    rig.wait(2)
    assert (rig.reached(source), rig.reached(source, "239.1.0.2")) == (set(), ports(viewer))


def test_a_posted_request_leaves_a_port_that_turns_out_to_be_a_link(make_rig):
    def prepare(rig):
        rig.network.severed.update([rig.cable(2, 3), rig.cable(3, 2)])

    rig = make_rig("linear:3", [1], prepare, http={"token": "secret"})
    rig.send(rig.hosts[0])
    cable = rig.cable(2, 3)
    body = {"host": "10.0.0.77", "group": GROUP, "revenue": 5, "switch": "s2", "port": cable.number}
    client = create_app(rig.service).test_client()
    answer = client.post("/api/v1/requests", json=body, headers={"Authorization": "Bearer secret"})
    assert answer.json["requests"][0]["status"] == "admitted"
    rig.network.severed.clear()
    rig.wait(6)
    assert len(rig.ledger.network.links) == 4
    for _ in range(2):
        assert (list(rig.ledger.requests()), rig.route(rig.hosts[0])) == ([], set())
        rig.restart()
        rig.wait(1)


def test_a_shorter_poll_interval_takes_effect_at_once(make_rig):
    rig = make_rig("linear:2", [1, 2], links={"capacity": "2Mbit", "poll_interval": 600})
    rig.unicast(*rig.hosts, 1_000_000)
    rig.reload(links={"capacity": "2Mbit", "poll_interval": 1})
    rig.wait(6)
    assert rig.ledger.network.links[rig.cable(1, 2)].other_bps > 900_000


def test_a_shorter_probe_interval_takes_effect_at_once(make_rig):
    rig = make_rig("linear:2", [1, 2], links={"capacity": "2Mbit", "probe_interval": 600})
    rig.reload(links={"capacity": "2Mbit", "probe_interval": 1})
    rig.network.severed |= {rig.cable(1, 2), rig.cable(2, 1)}
    rig.wait(6)
    assert not rig.ledger.network.links
