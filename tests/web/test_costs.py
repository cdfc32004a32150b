"""A controller that counts by the hour, and whose costs are set from outside."""

import logging

import pytest
from prometheus_client.parser import text_string_to_metric_families

from densecast.simulation import replay
from densecast.web.server import create_app
from tests.rig import GROUP, ports, worth

TOKEN = {"Authorization": "Bearer secret"}
LINKS = {"capacity": "10Mbit", "pricing": "cost"}


@pytest.fixture
def rig(make_rig):
    """A viewer at s2 pays 3,600 an hour, and one at s3 waits. Every link costs 360."""
    rig = make_rig(
        "ring:3",
        [1, 2, 3],
        http={"token": "secret"},
        admission={"accounts": "hourly", "policy": "resurrection"},
        links=LINKS | {"cost": 360},
        subscribers=worth(1, 3600, 36),
    )
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    rig.join(rig.hosts[2])
    return rig


def client(rig):
    return create_app(rig.service).test_client()


def put(rig, a, b, cost, headers=TOKEN):
    body = {"switch": f"s{a}", "port": rig.cable(a, b).number, "cost": cost}
    return client(rig).put("/api/v1/costs", json=body, headers=headers).status_code


def money(rig):
    summary = client(rig).get("/api/v1/summary").json
    return pytest.approx((summary["revenue"], summary["cost"]))


def test_a_rise_moves_the_stream_without_a_gap_and_a_fall_admits(rig):
    source, viewer, other = rig.hosts

    def is_served():
        assert viewer.port in rig.network.receivers(source, source.datagram(GROUP))

    rig.after_each_message = is_served
    assert (put(rig, 2, 1, 1000, headers={}), put(rig, 2, 1, 1000)) == (401, 204)
    rig.wait(1)
    assert (rig.route(source), rig.reached(source)) == ({(1, 3), (3, 2)}, ports(viewer, other))
    assert replay.verify(rig.service.store.path).different == 0


def test_a_cost_outlasts_a_restart_and_a_reload_until_it_is_lifted(rig):
    def costs():
        return [rig.ledger.network.links[rig.cable(*ends)].cost for ends in ((1, 3), (3, 1))]

    put(rig, 1, 3, 99)
    put(rig, 3, 1, 30)
    rig.restart()
    rig.reload(links=LINKS | {"cost": 500})
    rig.wait(2)
    assert costs() == [30, 30]
    assert rig.hosts[2].port in rig.reached(rig.hosts[0])
    assert put(rig, 1, 3, None) == 204
    rig.restart()
    assert costs() == [500, 500]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ({"switch": "s9", "port": 1, "cost": 1}, 422, 'no switch is called "s9"'),
        ({"switch": 1, "port": 3, "cost": 1}, 422, "s1 port 3 has no link to another switch"),
        ({"switch": "s1", "port": 1, "cost": -1}, 400, "cost: "),
        ({"switch": "s1", "port": 1}, 400, "cost: "),
    ],
)
def test_a_cost_that_cannot_be_set_is_refused_with_the_cause(rig, body, status, cause):
    answer = client(rig).put("/api/v1/costs", json=body, headers=TOKEN)
    assert (answer.status_code, answer.json["error"][: len(cause)]) == (status, cause)


def test_money_runs_on_through_a_restart_and_is_shown_with_its_unit(rig):
    rig.wait(10)
    assert money(rig) == (10, 1)
    rig.crash()
    rig.hang(5)
    rig.start()
    rig.wait(5)
    assert money(rig) == (20, 2)
    text = " ".join(client(rig).get("/api/v1/explain?host=10.0.0.3").json["text"])
    assert "with revenue 36 an hour" in text
    assert "A revenue of 360 an hour would be admitted" in text
    families = text_string_to_metric_families(client(rig).get("/metrics").text)
    assert {each.name: each.samples[0].value for each in families if "hour" in each.name} == {
        "densecast_revenue_per_hour": 3600,
        "densecast_cost_per_hour": 360,
        "densecast_profit_per_hour": 3240,
    }


def test_other_accounts_are_closed_with_a_word_and_not_added_to(rig, caplog):
    rig.wait(10)
    rig.leave(rig.hosts[2])
    rig.configure(admission={"policy": "resurrection"})
    with caplog.at_level(logging.WARNING):
        rig.restart()
    assert "kept under hourly. Those accounts are closed, with a revenue of 10 and" in caplog.text
    assert money(rig) == (3600, 0)
    assert rig.reached(rig.hosts[0]) == ports(rig.hosts[1])
