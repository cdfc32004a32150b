"""A reload applies to what is already running."""

import pytest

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
