"""What the API, the metrics and `status` show of a network that uses every feature."""

import pytest
from openapi_schema_validator import OAS31Validator
from openapi_spec_validator import validate
from prometheus_client.parser import text_string_to_metric_families

from densecast.cli.status import link_table, summary_table
from densecast.engine.notices import REASONS
from densecast.web.server import create_app
from tests.rig import GROUP, Rig, ports

GROUP6, DEAR = "ff05::1234", "239.1.0.2"
TOKEN = {"Authorization": "Bearer secret"}
SETTINGS = {
    "http": {"token": "secret"},
    "admission": {"policy": "greedy"},
    "links": {"capacity": "4Mbit", "ports": [{"switch": 2, "port": 3, "capacity": "1.5Mbit"}]},
    "routers": {"ports": [{"switch": 1, "port": 3}]},
    "channels": [
        {"group": GROUP, "rate": "1Mbit", "priority": 2},
        {"group": DEAR, "rate": "1Mbit"},
        {"group": "ff05::/16", "rate": "500kbit"},
    ],
}


class Site:
    """Three switches in a row. The viewer's port has a capacity, and the third has no meters."""

    def __init__(self, folder):
        def without_meters(rig):
            rig.switches[3].pipeline.room["meter"] = 0

        self.rig = rig = Rig(folder, "linear:3", [1, 2, 1, 2], without_meters, **SETTINGS)
        self.client = create_app(rig.service).test_client()
        self.source, self.viewer, self.flooder, self.other = rig.hosts
        rig.send(self.source, GROUP, 2_000_000)
        rig.send(self.source, DEAR)
        rig.send(self.source.on(10), GROUP6, 500_000)
        rig.join(self.viewer)
        rig.join(self.viewer, DEAR)
        rig.put(self.other, self.other.on(10).solicitation(self.source))
        rig.put(self.other, self.other.on(10).datagram(self.source.address6))
        rig.join(self.other.on(10), GROUP6)

    def get(self, route, **query):
        answer = self.client.get(f"/api/v1/{route}", query_string=query)
        assert answer.status_code == 200, answer.text
        return answer.json

    def metrics(self, query=""):
        families = text_string_to_metric_families(self.client.get(f"/metrics{query}").text)
        return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


@pytest.fixture(scope="module")
def flooded(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    site.rig.unicast(site.flooder, site.other, 10_000_000)
    site.rig.wait(12)
    yield site
    site.rig.crash()


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    site.rig.crash()


def closed(schema, components):
    """With references resolved, and no property allowed but those described."""
    if "$ref" in schema:
        return closed(components[schema["$ref"].rpartition("/")[2]], components)
    if "items" in schema:
        return {**schema, "items": closed(schema["items"], components)}
    if "properties" in schema:
        inner = {name: closed(value, components) for name, value in schema["properties"].items()}
        return {**schema, "properties": inner, "required": [*inner], "additionalProperties": False}
    return schema


def test_the_description_is_valid_and_matches_every_answer(flooded):
    description = flooded.get("openapi.json")
    validate(description)
    served = {
        (rule.rule.removeprefix("/api/v1"), method.lower())
        for rule in flooded.client.application.url_map.iter_rules()
        for method in rule.methods - {"HEAD", "OPTIONS"}
        if rule.rule.startswith("/api/")
    }
    assert served == {(path, m) for path, methods in description["paths"].items() for m in methods}
    for path in (path for path, method in served if method == "get"):
        query = {"q": flooded.viewer.address} if path in ("/explain", "/search") else {}
        content = description["paths"][path]["get"]["responses"]["200"]["content"]
        schema = closed(content["application/json"]["schema"], description["components"]["schemas"])
        OAS31Validator(schema).validate(flooded.get(path[1:], **query))


def test_a_link_shows_its_reserved_other_and_dropped_traffic(flooded):
    received = flooded.rig.received_bps(2)[
        flooded.flooder, flooded.other.address, flooded.other.port
    ]
    link = flooded.get("topology")["links"][0]
    assert (link["from"], link["to"], link["reserved_bps"]) == ("s1", "s2", 1_500_000)
    assert link["dropped_bps"] == pytest.approx(10e6 - received, rel=0.1)
    assert link["other_bps"] >= link["capacity_bps"]
    metrics = flooded.metrics("?links=true")
    assert metrics["densecast_dropped_bits_per_second",] == link["dropped_bps"]
    assert metrics["densecast_link_dropped_bits_per_second", "s1", "1", "s2"] == link["dropped_bps"]
    assert not any("s1" in key for key in flooded.metrics())


def test_a_host_port_with_a_capacity_is_shown_apart_from_the_links(flooded):
    topology, summary = flooded.get("topology"), flooded.get("summary")
    assert [(p["port"], p["direction"], p["reserved_bps"]) for p in topology["host_ports"]] == [
        (3, "to_hosts", 1_000_000),
        (3, "from_hosts", 0),
    ]
    assert (len(topology["links"]), summary["links"], summary["host_ports"]) == (4, 2, 1)
    (channel,) = flooded.get("channels", group=GROUP)["channels"]
    assert [(link["from"], link["to"]) for link in channel["tree"]] == [("s1", "s2")]


def test_status_shows_protection_policing_priorities_routers_and_vlans(flooded):
    rows = dict(summary_table(flooded.get("summary")).rows)
    assert (rows["unprotected links"], rows["VLANs"]) == ("s3 port 1", "10")
    assert rows["router port"] == "s1 port 3 (static)"
    assert (rows["admitted at priority 2"], rows["admitted at priority 0"]) == ("2", "2")
    assert int(rows["packets dropped by the policer"]) > 0
    topology = flooded.get("topology", brief=True)
    assert [row[:4] for row in link_table(topology, every=False).rows[:2]] == [
        ["s1 port 1", "s2 port 1", "4Mbit", "1.5Mbit"],
        ["s2 port 3", "hosts", "1.5Mbit", "1Mbit"],
    ]
    assert [row[0] for row in link_table(topology, True).rows if "unprotected" in row] == [
        "s3 port 1"
    ]


def test_only_the_source_over_its_rate_has_drops(flooded):
    channels = flooded.get("channels", brief=True)["channels"]
    assert [c["group"] for c in channels if c["policer_dropped_packets"]] == [GROUP]
    assert flooded.metrics()["densecast_policer_dropped_packets_total",] > 0


def test_every_reason_has_a_series_before_its_first_drop(flooded):
    assert {key[1] for key in flooded.metrics() if key[0] == "densecast_dropped_total"} == {
        *REASONS
    }


@pytest.mark.parametrize("spell", [str, str.upper, "[{}]".format, "{}%eth0".format])
def test_ipv6_addresses_are_taken_in_any_usual_spelling(flooded, spell):
    for host in (flooded.other.address6, flooded.other.link_local):
        member = {"host": spell(host), "group": spell("ff05:0:0:0:0:0:0:1234")}
        for route in ("explain", "requests"):
            (found,) = flooded.get(route, **member)["requests"]
            assert (found["status"], found["vlan"]) == ("admitted", 10)
            assert flooded.get(route, **member, vlan=0)["requests"] == []


def test_a_request_is_posted_and_deleted_on_the_hosts_vlan(site):
    rig, viewer = site.rig, site.viewer.on(10)
    rig.leave(site.viewer, DEAR)
    rig.put(viewer, viewer.datagram(site.source.address6))
    member = {"host": viewer.address6.upper(), "group": GROUP6}
    answer = site.client.post("/api/v1/requests", json={**member, "revenue": 3}, headers=TOKEN)
    rig.settle()
    assert (answer.status_code, answer.json["requests"][0]["vlan"]) == (201, 10)
    assert rig.reached(site.source.on(10), GROUP6) == ports(viewer, site.other)
    for vlan, status in (({"vlan": 20}, 404), ({}, 204)):
        answer = site.client.delete("/api/v1/requests", json=member | vlan, headers=TOKEN)
        assert answer.status_code == status
    rig.settle()
    assert rig.reached(site.source.on(10), GROUP6) == ports(site.other)


def test_a_request_posted_for_a_host_that_joined_by_mld_is_not_a_second_one(site):
    body = {"host": site.other.address6, "group": GROUP6, "revenue": 3}
    assert site.client.post("/api/v1/requests", json=body, headers=TOKEN).status_code == 201
    assert site.get("requests", group=GROUP6)["total"] == 1


def test_a_request_for_a_vlan_that_the_port_is_not_in_is_refused(site):
    site.rig.reload(vlans=[{"id": 10, "tagged": [{"switch": 2, "port": 4}]}])
    body = {"host": "fd00::9", "group": "ff05::9", "revenue": 1, "switch": "s2"}
    for place, status in (({"port": 3, "vlan": 10}, 403), ({"port": 4}, 422), ({"port": 3}, 201)):
        answer = site.client.post("/api/v1/requests", json=body | place, headers=TOKEN)
        assert answer.status_code == status


def test_what_was_shown_before_is_shown_anew_once_it_changes(site):
    rig = site.rig

    def shown():
        topology, (channel,) = site.get("topology"), site.get("channels", group=GROUP)["channels"]
        places = {host["switch"] for host in topology["hosts"]}
        return channel["served"], topology["switches"][1]["ports"][2]["role"], places

    assert shown() == (["s1", "s2"], "edge", {"s1", "s2"})
    rig.reload(switches=[{"switch": 2, "name": "south"}])
    assert shown() == (["s1", "south"], "edge", {"s1", "south"})
    rig.network.set_up(site.viewer.port, False)
    rig.settle()
    assert shown()[:2] == (["s1"], "down")
    before = site.get("topology", brief=True)["links"][0]
    rig.leave(site.other.on(10), GROUP6)
    rig.wait(2.5)
    rig.disconnect(1)
    topology = site.get("topology", brief=True)
    link = topology["links"][0]
    assert (before["reserved_bps"], before["protected"], before["to"]) == (500_000, True, "south")
    assert (link["reserved_bps"], link["protected"], link["price"]) == (0, None, None)
    assert not topology["switches"][0]["online"]


def test_links_that_are_kept_stay_equal_to_those_described_afresh(site):
    site.rig.unicast(site.flooder, site.other, 10_000_000)
    for second in range(8):
        kept = site.get("topology", brief=True)["links"]
        site.rig.service.derived.clear()
        fresh = site.get("topology")["links"]
        assert kept == [{key: link[key] for key in link if key != "sent_bps"} for link in fresh]
        site.get("topology", brief=True)
        site.rig.network.set_up(site.rig.cable(2, 3), second != 4)
        site.rig.wait(1)
