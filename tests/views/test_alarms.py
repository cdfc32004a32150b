"""An alarm is raised when something goes wrong, says since when, and ends with its cause."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from densecast.cli.status import alarm_table
from densecast.service.alarm_log import AlarmLog
from densecast.views.alarms import SEVERITIES
from densecast.web.parts import parts_of
from tests.conftest import REPOSITORY
from tests.examples import blocks
from tests.openflow.others import Other
from tests.openflow.test_lesser import lesser
from tests.rig import GROUP
from tests.store.test_store import limit_pages, wait_for_the_store

NEWS = f"News ({GROUP}) from 10.0.0.1"
RULES = REPOSITORY / "monitoring" / "alerts.yaml"


@pytest.fixture
def site(make_site):
    channels = [{"group": GROUP, "name": "News", "rate": "1Mbit"}]
    site = make_site("linear:3", [1, 3], channels=channels, source_timeout=10)
    site.rig.send(site.rig.hosts[0])
    site.rig.join(site.rig.hosts[1])
    site.rig.wait(3)
    assert (site.alarms(), site.get("/health")) == ([], {"status": "ok"})
    return site


def samples(site):
    families = text_string_to_metric_families(site.ask("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def test_a_failed_link_shows_everywhere_until_it_is_back(site):
    rig, cable, failed_at = site.rig, site.rig.cable(1, 2), site.rig.now
    rig.network.set_up(cable, False)
    rig.wait(5)
    assert site.alarms() == [("link_down", "s1 port 1 to s2 port 1"), ("viewers_interrupted", NEWS)]
    summary, (failed,) = site.get("summary"), site.get("topology")["failed_links"]
    for entry in (*summary["alarms"], failed):
        assert entry["since"] == pytest.approx(failed_at, abs=0.2)
    assert "s1 port 1 and s2 port 1 is down" in site.get("/health")["hint"]
    assert "(5 s ago)" in alarm_table(summary).rows[0][1]
    assert "is down" in site.explain()
    metrics = samples(site)
    assert [metrics["densecast_alarms", kind] for kind in ("link_down", "no_switch")] == [1, 0]
    assert metrics["densecast_alarm_age_seconds", "link_down"] == pytest.approx(5, abs=0.2)
    rig.network.set_up(cable, True)
    rig.wait(3)
    assert (site.alarms(), site.get("topology")["failed_links"]) == ([], [])


def test_health_hints_that_no_switch_is_connected(site):
    site.rig.disconnect(2)
    assert site.alarms() == [("switch_away", "s2")]
    for switch in (1, 3):
        site.rig.disconnect(switch)
    assert site.get("/health")["hint"].startswith("No switch is connected")
    for switch in (1, 2, 3):
        site.rig.connect(switch)
    site.rig.wait(1)
    assert site.alarms() == []


def test_a_switch_that_is_configured_and_never_came_is_away(site):
    site.rig.reload(switches=[{"switch": 9, "name": "annex"}])
    assert site.alarms() == [("switch_away", "annex")]


def test_a_dead_encoder_is_an_alarm_for_as_long_as_someone_waits(site):
    rig, (source, viewer) = site.rig, site.rig.hosts
    rig.streams.clear()
    for _ in range(2):  # Its channel ends meanwhile.
        rig.wait(8)
        assert site.alarms() == [("source_silent", NEWS)]
    rig.leave(viewer)
    rig.wait(3)
    assert site.alarms() == []
    rig.join(viewer)
    assert site.alarms() == [("source_silent", NEWS)]
    rig.send(source)
    rig.wait(3)
    assert site.alarms() == []


def test_an_encoder_that_another_has_replaced_is_no_alarm(site):
    rig = site.rig
    spare = rig.network.add_host(rig.network.add_port(1))
    rig.network.set_up(spare.port, True)
    rig.streams.clear()
    rig.wait(1)
    rig.send(spare)
    rig.wait(8)
    assert site.alarms() == []


def test_a_source_over_its_rate_is_an_alarm_until_it_slows_down(site):
    for rate_bps, expected in ((1_900_000, [("source_over_rate", NEWS)]), (1_000_000, [])):
        site.rig.send(site.rig.hosts[0], rate_bps=rate_bps)
        site.rig.wait(15)
        assert site.alarms() == expected
        assert ("sends 1.9Mbit" in site.explain("News")) == bool(expected)


def test_a_switch_without_meters_is_degraded(make_site):
    site = make_site("linear:2", [], lesser(2, room={"meter": 0}))
    assert site.alarms() == [("switch_degraded", "s2")]
    assert "meters" in site.explain()


def test_an_unusable_switch_and_a_foreign_flow_are_named_in_status(make_site):
    site = make_site("ring:4", [1], lesser(2, tables=1), openflow={"foreign_entries": "keep"})
    Other(site.rig.switches[3]).furnish()
    site.rig.wait(6)
    assert site.alarms() == [("switch_unusable", "s2"), ("foreign_flows", "s3")]
    unusable, foreign = [row[-1] for row in alarm_table(site.get("summary")).rows]
    assert (unusable.startswith("s2 is unusable"), "priority=100" in foreign) == (True, True)
    assert "s2 is unusable" in site.explain("10.0.0.77", GROUP)


def test_a_full_disk_is_an_alarm_and_fails_the_health_check(site):
    rig = site.rig
    limit_pages(rig.service.store, 1)
    while not rig.service.failure:
        rig.leave(rig.hosts[1])
        rig.join(rig.hosts[1])
    assert (site.alarms(), site.ask("/health").status_code) == ([("store_failing", "store")], 503)
    limit_pages(rig.service.store, 100_000)
    wait_for_the_store(rig)
    rig.wait(3)
    assert (site.alarms(), site.ask("/health").status_code) == ([], 200)


def test_a_protected_channel_is_said_to_be_unprotected_where_there_is_no_way_round(make_site):
    channels = [{"group": GROUP, "name": "News", "rate": "1Mbit", "protect": True}]
    site = make_site("ring:3", [1, 2], channels=channels)
    rig, (source, viewer) = site.rig, site.rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.wait(1)
    assert site.alarms() == []
    assert "It is protected against" in site.explain(viewer)
    rig.network.set_up(rig.cable(2, 3), False)
    rig.wait(1)
    assert ("channel_unprotected", NEWS) in site.alarms()
    status = alarm_table(site.get("summary")).rows[-1][-1]
    for text in (status, site.explain(viewer), site.explain("News")):
        assert "not protected on the link from s1 to s2, which has no way round" in text


@pytest.mark.parametrize(
    ("to", "rate_bps", "subject"),
    [("10.0.0.3", 6_000_000, "s1 port 1"), ("224.0.0.1", 500_000, "s1")],
)
@pytest.mark.parametrize("is_first", [True, False])
def test_a_meter_that_keeps_dropping_what_was_there_first_is_an_alarm(
    make_site, to, rate_bps, subject, is_first
):
    links, channels = {"capacity": "10Mbit", "stream_share": 1}, [{"group": GROUP, "rate": "8Mbit"}]
    site = make_site("linear:2", [1, 1, 2], links=links, channels=channels)
    rig, (source, server, viewer) = site.rig, site.rig.hosts
    rig.put(viewer, viewer.broadcast())
    rig.send(server, to, rate_bps * is_first)
    rig.wait(4)
    rig.send(source, rate_bps=8_000_000)
    rig.join(viewer)
    rig.wait(5)
    rig.send(server, to, rate_bps)
    assert rig.received_bps(6)[server, to, viewer.port] < 0.8 * rate_bps
    assert site.alarms() == [("other_traffic_dropped", subject)] * is_first
    rig.send(server, to, 0)
    rig.wait(5)
    assert site.alarms() == []


def test_a_configured_member_that_cannot_be_found_is_an_alarm(site):
    site.rig.reload(members=[{"host": "10.0.0.77", "group": GROUP}])
    assert site.alarms() == [("member_unplaced", "10.0.0.77")]
    assert "is listed under members" in site.explain("10.0.0.77")


def test_an_entry_of_links_ports_that_matches_no_port_is_an_alarm(site):
    places = [(1, 1), (1, 9), (1, 10), (0, 2), (3, 2), (3, 7)]
    entries = [{"switch": switch, "port": port, "capacity": "2Mbit"} for switch, port in places]
    site.rig.reload(links={"ports": entries}, bonds=[{"switch": 3, "ports": [2, 7]}])
    assert site.alarms() == [("port_unmatched", "s0"), ("port_unmatched", "s1")]
    absent, lacking = (alarm["text"] for alarm in site.get("summary")["alarms"])
    assert "no switch with the datapath id 0" in absent
    assert "s1 port 9, s1 port 10" in lacking
    site.rig.reload(links={"ports": entries[:1]})
    assert site.alarms() == []


def test_the_alert_rules_cover_every_kind_and_use_only_real_metrics(site):
    (group,) = yaml.safe_load(RULES.read_text("utf-8"))["groups"]
    used = " ".join(rule["expr"] for rule in group["rules"])
    named = {word for word in re.findall(r"\w+", used) if word.startswith("densecast_")}
    assert named <= {key[0] for key in samples(site)}
    severities = {
        kind: rule["labels"]["severity"]
        for rule in group["rules"]
        for kind in re.findall(r'kind="(\w+)"', rule["expr"])
    }
    assert severities == SEVERITIES


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_accepts_the_rules_the_manual_and_the_metrics(site, tmp_path):
    shutil.copy(RULES, tmp_path)
    (tmp_path / "prometheus.yaml").write_text(*blocks("monitoring", "yaml"))
    subprocess.run(["promtool", "check", "config", tmp_path / "prometheus.yaml"], check=True)
    subprocess.run(["promtool", "check", "rules", "--lint-fatal", RULES], check=True)
    subprocess.run(
        ["promtool", "test", "rules", Path(__file__).with_name("alerts.yaml")], check=True
    )
    metrics = site.ask("/metrics", links="true").data
    checked = subprocess.run(["promtool", "check", "metrics"], input=metrics, capture_output=True)
    assert b"error" not in checked.stderr


def test_the_age_of_a_kind_of_alarm_is_that_of_its_oldest(site):
    for a, b in ((1, 2), (2, 3)):
        site.rig.network.set_up(site.rig.cable(a, b), False)
        site.rig.wait(3)
    assert [kind for kind, _ in site.alarms()].count("link_down") == 2
    assert samples(site)["densecast_alarm_age_seconds", "link_down"] == pytest.approx(6, abs=0.3)


def test_a_failed_reload_is_an_alarm_until_one_succeeds(site):
    site.rig.path.write_text("links: {capacity: fast}")
    site.rig.process.loop.reload()
    assert site.alarms() == [("reload_failed", "configuration")]
    site.rig.reload()
    assert site.alarms() == []


def test_each_alarm_is_logged_at_its_severity_as_it_starts_and_ends(site, caplog):
    rig, alarm_log = site.rig, AlarmLog(lambda: parts_of(site.rig.service))

    def logged_in(seconds):
        caplog.clear()
        for _ in range(seconds):
            rig.wait(1)
            alarm_log.step(rig.now)
        lines = [(each.levelname, each.message.partition(":")[0]) for each in caplog.records]
        return [line for line in lines if line[1].startswith("alarm")]

    rig.restart(without=[2])
    rig.path.write_text("links: {capacity: fast}")
    rig.process.loop.reload()
    assert logged_in(2) == [("WARNING", "alarm reload_failed started")]
    assert logged_in(10) == [("CRITICAL", "alarm switch_away started")]
    rig.connect(2)
    rig.reload()
    assert sorted(logged_in(3)) == [
        ("CRITICAL", "alarm switch_away ended"),
        ("WARNING", "alarm reload_failed ended"),
    ]
