"""The metrics of the process and of each channel, and the files shipped in `monitoring`."""

import json
import os
import re
import shutil
import subprocess
import sys
from configparser import ConfigParser

import pytest
from prometheus_client.parser import text_string_to_metric_families

from densecast import __version__
from tests.conftest import REPOSITORY
from tests.rig import GROUP

MONITORING = REPOSITORY / "monitoring"
PANELS = json.loads((MONITORING / "grafana.json").read_text("utf-8"))["panels"]
QUERIES = [target for panel in PANELS for target in panel["targets"]]
NAME = 'The "News"'


@pytest.fixture
def site(make_site):
    """One viewer is served, and another has brought too little."""
    site = make_site(
        "linear:3",
        [1, 2, 3],
        channels=[{"group": GROUP, "name": NAME, "rate": "1Mbit", "revenue": 1000}],
        subscribers=[{"hosts": "10.0.0.3", "multiplier": 0}],
        admission={"policy": "threshold", "density": 1},
    )
    source, *viewers = site.rig.hosts
    site.rig.send(source)
    for viewer in viewers:
        site.rig.join(viewer)
    return site


def samples(site, **query):
    families = text_string_to_metric_families(site.ask("/metrics", **query).text)
    return [sample for family in families for sample in family.samples]


def test_the_version_and_the_process_have_metrics(site):
    found = {sample.name: sample for sample in samples(site)}
    assert found["densecast_build_info"].labels == {"version": __version__}
    assert 0 < found["densecast_process_cpu_seconds_total"].value <= sum(os.times()[:2]) + 0.1


def test_each_channel_has_series_only_on_request(site):
    assert not any("group" in sample.labels for sample in samples(site))
    ours = {"group": GROUP, "source": "10.0.0.1", "vlan": "0", "name": NAME}
    values = {
        (sample.name.removeprefix("densecast_channel_"), sample.labels.get("status")): sample.value
        for sample in samples(site, channels="true")
        if ours.items() <= sample.labels.items()
    }
    assert {key: value for key, value in values.items() if value} == {
        ("requests", "admitted"): 1,
        ("requests", "waiting"): 1,
        ("rate_bits_per_second", None): 10**6,
    }
    assert site.ask("/metrics", channels="some").status_code == 400


def test_the_grafana_dashboard_names_only_real_metrics_and_labels(site):
    labels = {s.name: s.labels.keys() for s in samples(site, links="true", channels="true")}
    for query in QUERIES:
        metrics = set(re.findall(r"densecast_\w+", query["expr"]))
        assert metrics and metrics <= labels.keys()
        used = re.findall(r"(\w+)=\"", query["expr"])
        used += ", ".join(re.findall(r"by \((.*?)\)", query["expr"])).replace(",", "").split()
        used += re.findall(r"{{(\w+)}}", query.get("legendFormat", ""))
        assert set(used) <= {"job", "instance"}.union(*[labels[name] for name in metrics])


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_accepts_the_grafana_dashboards_queries(tmp_path):
    rules = [
        {"record": f"query{number}", "expr": query["expr"].replace("$__rate_interval", "1m")}
        for number, query in enumerate(QUERIES)
    ]
    (tmp_path / "rules.yaml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yaml"], check=True)


def test_the_systemd_unit_waits_for_the_network_and_is_sound(tmp_path):
    text = (MONITORING / "densecast.service").read_text("utf-8")
    (unit := ConfigParser()).read_string(text)
    assert unit["Unit"]["Wants"] == unit["Unit"]["After"] == "network-online.target"
    if shutil.which("systemd-analyze"):
        copy = tmp_path / "densecast.service"
        copy.write_text(text.replace("/opt/densecast/bin/densecast", sys.executable))
        verdict = subprocess.run(["systemd-analyze", "verify", copy], capture_output=True)
        assert b"densecast.service" not in verdict.stderr
