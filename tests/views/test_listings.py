"""Channels' names, the lists of channels and members, and cost and delay."""

import pytest

from densecast.cli.status import channel_table, link_table, member_table, summary_table
from tests.rig import GROUP

NAME = "[bold]News\x1b[2J"
SHOWN = "[bold]News\\x1b[2J"


@pytest.fixture
def site(make_site):
    links = {"pricing": "cost", "cost": 3, "ports": [{"switch": 1, "port": 1, "delay": "12ms"}]}
    channels = [{"group": GROUP, "name": NAME, "rate": "2Mbit", "revenue": 15}]
    site = make_site(
        "linear:2", [1, 2], links=links, channels=channels, admission={"policy": "greedy"}
    )
    source, viewer = site.rig.hosts
    site.rig.send(source, rate_bps=2_000_000)
    for group in (GROUP, "239.9.9.9"):
        site.rig.join(viewer, group)
    return site


def test_a_name_goes_with_its_group_everywhere_and_stays_text(site, caplog):
    for route in ("channels", "members", "requests", "decisions"):
        assert site.get(route)[route][0]["name"] == SHOWN
    assert f"{SHOWN} ({GROUP})" in site.get("decisions")["decisions"][0]["text"]
    assert site.get("search", q="NEWS")["channels"][0]["group"] == GROUP
    caplog.set_level("INFO")
    site.rig.leave(site.rig.hosts[1])
    site.rig.wait(3)
    assert f"{SHOWN} ({GROUP})" in caplog.text
    assert "News" not in site.ask("/metrics").text


def test_members_are_listed_with_or_without_a_source(site):
    assert member_table(site.get("members")["members"]).rows == [
        [SHOWN, GROUP, "10.0.0.2", "s2 port 2", "any", "report", "admitted"],
        ["", "239.9.9.9", "10.0.0.2", "s2 port 2", "any", "report", "no request"],
    ]
    assert site.get("members", host="10.0.0.1")["total"] == 0
    assert channel_table(site.get("channels")["channels"]).rows == [
        [SHOWN, GROUP, "10.0.0.1", "s1", "2Mbit", "0", "1", "1"]
    ]


def test_cost_profit_and_density_follow_from_the_links_taken(site):
    summary, metrics = site.get("summary"), site.ask("/metrics").text
    assert [summary[key] for key in ("cost", "profit", "density_achieved")] == [6, 9, 2.5]
    rows = dict(summary_table(summary).rows)
    assert [rows[key] for key in ("cost", "profit", "density achieved")] == ["6.0", "9.0", "2.5"]
    for sample in ("cost_total 6.0", "profit 9.0", "density_achieved 2.5"):
        assert f"densecast_{sample}" in metrics


def test_each_link_has_its_delay(site):
    topology = site.get("topology", brief=True)
    assert [link["delay_ms"] for link in topology["links"]] == [12, 12]
    assert "12 ms" in link_table(topology, every=False).rows[0]
