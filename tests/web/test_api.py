import pytest
from prometheus_client.parser import text_string_to_metric_families

from densecast.web.client import Client
from densecast.web.server import create_app
from tests.rig import GROUP, ports, worth

TOKEN = {"Authorization": "Bearer secret"}


@pytest.fixture
def rig(make_rig):
    rig = make_rig(
        "linear:3",
        [1, 2, 3],
        http={"token": "secret"},
        admission={"density": 0.5, "gamma": 0.5},
        links={"capacity": "1.5Mbit", "pricing": "hops"},
        subscribers=worth(1, 1, 0.25),
    )
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    rig.join(rig.hosts[2])
    return rig


@pytest.fixture
def client(rig):
    return create_app(rig.service).test_client()


def test_a_posted_request_brings_the_stream_until_it_is_deleted(rig, client):
    source, viewer, _ = rig.hosts
    silent = rig.network.add_port(3)
    rig.network.set_up(silent, True)
    rig.wait(1)
    member = {"host": "10.0.0.77", "group": GROUP}
    body = {**member, "revenue": 5, "switch": "s3", "port": silent.number}
    answer = client.post("/api/v1/requests", json=body, headers=TOKEN)
    assert (answer.status_code, answer.json["requests"][0]["status"]) == (201, "admitted")
    rig.restart()
    assert silent in rig.reached(source)
    client = create_app(rig.service).test_client()
    rig.leave(rig.hosts[2])
    for status in (204, 404):
        assert (
            client.delete("/api/v1/requests", query_string=member, headers=TOKEN).status_code
            == status
        )
    rig.wait(2.5)
    assert rig.reached(source) == ports(viewer)


def test_decisions_are_paged(client):
    first = client.get("/api/v1/decisions?after=0&limit=1").json
    second = client.get(f"/api/v1/decisions?after={first['next']}").json
    assert [[d["verdict"] for d in page["decisions"]] for page in (first, second)] == [
        ["admitted"],
        ["waiting"],
    ]
    assert first["decisions"][0]["text"] == (
        "10.0.0.2 at s2, 239.1.0.1 from 10.0.0.1: revenue 1, price 1, admitted, adding s1>s2"
    )


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"{", 400, "not JSON"),
        (b"[" * 9000, 400, "not JSON"),
        (b"[]", 400, "keys with values"),
        (b" " * 20_000, 413, "shorter than"),
        (b'{"host": "10.0.0.3", "group": "239.1.0.1"}', 400, "revenue: is required"),
        (b'{"host": "10.0.0.3", "group": "239.1.0.1", "revenue": NaN}', 400, "finite"),
        (b'{"host": "10.0.0.3", "group": "239.1.0.1", "revenue": -1}', 400, "revenue"),
        (b'{"host": "10.0.0.3", "group": "10.1.0.1", "revenue": 1}', 400, "not a multicast"),
        (b'{"host": "10.0.0.3", "group": "239.1.0.1", "revenu": 1}', 400, 'mean "revenue"'),
        (b'{"host": "10.0.0.9", "group": "239.1.0.1", "revenue": 1}', 422, "switch and port"),
        (b'{"host": "10.0.0", "group": "239.1.0.1", "revenue": 1}', 400, "not an address"),
        (b'{"host": "10.0.0.3", "group": "ff05::1", "revenue": 1}', 400, "host: must be IPv6"),
        (b'{"host": "10.0.0.3", "group": "239.1.0.1", "revenue": 1, "vlan": 4095}', 400, "VLAN"),
        (b'{"host": "10.0.0.3", "group": "239.1.0.1", "revenue": 1, "vlan": 7}', 422, "on VLAN 7"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_body_gets_its_cause(client, body, status, cause):
    answer = client.post("/api/v1/requests", data=body, headers=TOKEN)
    assert (answer.status_code, cause in answer.json["error"]) == (status, True)


@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer wrong"}, {"Authorization": "é"}])
def test_writes_need_the_token(client, headers):
    assert client.post("/api/v1/reload", headers=headers).status_code == 401
    assert client.delete("/api/v1/requests", headers=headers).status_code == 401


def test_with_no_token_set_nothing_can_be_written(make_rig):
    client = create_app(make_rig("linear:1").service).test_client()
    assert client.post("/api/v1/reload", headers={"Authorization": "Bearer "}).status_code == 401


def test_beyond_loopback_reads_need_the_token_too(make_rig):
    rig = make_rig("linear:1", http={"listen": "0.0.0.0:8080", "token": "secret"})
    client = create_app(rig.service).test_client()
    for route in ("/api/v1/summary", "/metrics", "/health"):
        assert [client.get(route, headers=h).status_code for h in ({}, TOKEN)] == [401, 200]


@pytest.mark.parametrize("host", ["example.com", "127.0.0.1.example.com:8080", "192.0.2.1", "["])
def test_a_foreign_host_header_is_refused(client, host):
    assert client.get("/api/v1/summary", environ_overrides={"HTTP_HOST": host}).status_code in (
        400,
        403,
    )


def test_metrics_are_prefixed_and_name_no_host(client):
    text = client.get("/metrics").text
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
    values = {(s.name, *s.labels.values()): s.value for s in samples}
    assert all(s.name.startswith("densecast_") for s in samples)
    assert "10.0.0" not in text
    assert values["densecast_active_requests", "waiting"] == 1
    assert values["densecast_offered_revenue_total",] == 1.25


@pytest.mark.parametrize("named", [{}, {"source": "10.0.0.1"}])
def test_a_request_that_the_configuration_forbids_is_refused(make_rig, named):
    channels = [{"group": GROUP, "rate": "1Mbit", "receivers": "10.0.0.3"}]
    rig = make_rig("linear:2", [1, 2, 2], http={"token": "secret"}, channels=channels)
    rig.send(rig.hosts[0])
    client = create_app(rig.service).test_client()
    for host, status in zip(rig.hosts[1:], (403, 201)):
        rig.put(host, host.broadcast())
        body = {"host": host.address, "group": GROUP, "revenue": 5, **named}
        assert client.post("/api/v1/requests", json=body, headers=TOKEN).status_code == status
    rig.settle()
    assert rig.reached(rig.hosts[0]) == ports(rig.hosts[2])


def test_paging_back_through_the_log_repeats_no_decision(client):
    (last,) = client.get("/api/v1/decisions?limit=1").json["decisions"]
    earlier = client.get(f"/api/v1/decisions?before={last['id']}").json["decisions"]
    assert [each["verdict"] for each in (*earlier, last)] == ["admitted", "waiting"]


def test_the_client_gathers_every_page(rig, client, monkeypatch):
    monkeypatch.setattr("densecast.web.client.LARGEST_PAGE", 1)
    monkeypatch.setattr(Client, "call", lambda _, __, route: client.get(f"/api/v1/{route}").json)
    hosts = [request["host"] for request in Client("unused").get_all("requests")]
    assert sorted(hosts) == [host.address for host in rig.hosts[1:]]
