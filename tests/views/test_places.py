"""`explain` says what fills a link or a switch, and what an alarm has done."""

import pytest

from densecast.views.advice import ADVICE
from densecast.views.alarms import SEVERITIES

NEWS, SPORT, FILM = "239.1.0.1", "239.1.0.2", "239.1.0.3"
CHANNELS = [
    {"group": NEWS, "name": "News", "rate": "1Mbit"},
    {"group": SPORT, "name": "Sport", "rate": "3Mbit"},
    {"group": FILM, "name": "Film", "rate": "2Mbit"},
]


def broadcasting(make_site, topology, at, channels=CHANNELS, **settings):
    """The first host sends every channel, over links of 5Mbit."""
    settings = {"links": {"capacity": "5Mbit"}, "admission": {"policy": "greedy"}, **settings}
    site = make_site(topology, at, channels=channels, **settings)
    for channel in channels:
        site.rig.send(site.rig.hosts[0], channel["group"])
    return site


@pytest.fixture
def crowded(make_site):
    """A line whose first link has News and Sport, and so no room for Film."""
    site = broadcasting(make_site, "linear:3", [1, 2, 3, 3])
    _, near, far, other = site.rig.hosts
    for viewer, group in ((near, NEWS), (far, NEWS), (near, SPORT), (other, NEWS), (other, FILM)):
        site.rig.join(viewer, group)
    return site


def test_a_link_is_told_with_its_channels_its_price_and_who_waits(crowded):
    price = crowded.get("topology")["links"][0]["price"]
    lines = crowded.explain("s1:1").splitlines()
    assert lines[0].startswith("s1 port 1 is linked to s2 port 1")
    assert lines[1:5] == [
        "The link from s1 to s2 is busy: of 5Mbit, streams have 4Mbit. "
        f"Its price is {price:.3g} for each Mbit/s. It keeps 1 viewer waiting.",
        f"  10.0.0.4 needs it for Film ({FILM}) from 10.0.0.1.",
        f"  Sport ({SPORT}) from 10.0.0.1 takes 3Mbit, for 1 viewer.",
        f"  News ({NEWS}) from 10.0.0.1 takes 1Mbit, for 3 viewers.",
    ]
    assert lines[5].startswith("The link from s2 to s1 is free")
    onward, back = crowded.get("explain", q="s2 port 2")["links"]
    assert [(c["name"], c["viewers"]) for c in onward["channels"]] == [("News", 2)]
    assert (onward["waiting"], back["channels"]) == ([], [])


def test_a_link_names_those_whom_it_keeps_from_the_long_way_round(make_site):
    site = broadcasting(make_site, "ring:4", [1, 2], channels=CHANNELS[2:])
    small = [{"switch": 1, "port": 1, "capacity": "1Mbit"}]
    small += [{"switch": 4, "port": site.rig.cable(4, 3).number, "capacity": "1Mbit"}]
    site.rig.reload(links={"capacity": "5Mbit", "ports": small})
    site.rig.join(site.rig.hosts[1], FILM)
    waiting = {
        ends: site.get("explain", q="{}:{}".format(*site.rig.cable(*ends)))["links"][0]["waiting"]
        for ends in ((1, 2), (2, 1), (4, 3), (3, 4), (1, 4))
    }
    assert [ends for ends, requests in waiting.items() if requests] == [(1, 2), (4, 3)]


def test_a_link_shows_its_other_traffic_and_the_bypasses_over_it(make_site):
    site = broadcasting(make_site, "ring:3", [1, 2, 3], [{**CHANNELS[0], "protect": True}])
    rig, (source, viewer, third) = site.rig, site.rig.hosts
    rig.join(viewer, NEWS)
    rig.unicast(source, third, 2_000_000)
    rig.wait(4)
    spare = f"s1:{rig.cable(1, 3).number}"
    assert "bypasses 1Mbit, other traffic 2" in site.explain(spare)
    assert "1Mbit is booked for the way round the link from s1 to s2" in site.explain(spare)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.settle()
    assert f"News ({NEWS}) from 10.0.0.1 takes 1Mbit, for 1 viewer" in site.explain(spare)


def test_a_switch_is_told_with_its_channels_links_and_unserved_viewers(crowded):
    text = crowded.explain("s3")
    assert text.startswith(
        "s3 has 1 working link and 2 hosts, and carries 1 channel. "
        "Viewers there: 2 admitted, 1 waiting.\n"
        f"  News ({NEWS}) from 10.0.0.1 takes 1Mbit, for 2 viewers.\n"
        "The link from s2 to s3 is free"
    )
    assert "10.0.0.4, at s3 with revenue 1, is waiting for Film" in text
    assert crowded.explain("3") == crowded.explain("0x3") == text


def test_a_host_port_is_told_with_its_hosts_and_their_channels(crowded):
    source, near, *_ = crowded.rig.hosts
    text = crowded.explain(f"s2:{near.port.number}")
    assert "faces hosts: 10.0.0.2" in text
    assert "Sport (239.1.0.2) from 10.0.0.1 takes 3Mbit, for 1 viewer" in text
    assert "It is the source of News" in crowded.explain(f"s1:{source.port.number}")


def test_a_place_that_does_not_exist_gets_its_cause(crowded):
    for query, cause in (
        ({"q": "s1:9"}, "s1 has no port 9; it has 1, 2"),
        ({"q": "s9:1"}, "a switch or SWITCH:PORT"),
        ({"q": "sw1"}, 'did you mean "s1"'),
        ({"place": "News"}, 'no switch is called "News"'),
        ({"q": "s1", "vlan": 10}, "vlan: this goes with a host or a channel"),
        ({"q": "s1", "place": "s2"}, "give only one of"),
        ({"alarm": "link_down"}, "subject"),
    ):
        answer = crowded.ask("explain", **query)
        assert (answer.status_code, cause in answer.json["error"]) == (400, True), answer.text


def test_a_switch_may_have_a_channels_name_or_never_have_connected(make_site):
    named = [{"switch": 1, "name": "News"}, {"switch": 7, "name": "attic"}]
    site = broadcasting(make_site, "linear:2", [1], switches=named)
    assert "enters at News port 2" in site.explain("News")
    assert site.get("explain", place="News")["text"][0].startswith("News has 1 working link")
    assert "attic is listed under switches, but is not connected" in site.explain("attic")


def test_each_failed_link_is_told_with_what_it_did(make_site):
    site = broadcasting(make_site, "ring:5", [1, 2, 4], CHANNELS[:1])
    rig = site.rig
    for viewer in reversed(rig.hosts[1:]):
        rig.join(viewer, NEWS)

    def fail(*ends):
        rig.network.set_up(port := rig.cable(*ends), False)
        rig.wait(1)
        alarm = [each for each in site.alarms() if each[0] == "link_down"][-1]
        answer = site.get("explain", alarm=alarm[0], subject=alarm[1])
        assert (answer["switch"], answer["port"]) == (f"s{port.switch}", port.number)
        return answer["text"]

    assert fail(1, 2)[1] == (
        "  No viewer lacks a stream because of it. "
        "Since it failed, repairs have brought back 1 viewer."
    )
    told, effect, cure = fail(3, 4)
    assert "between s3 port 2 and s4 port 1 is down" in told
    assert effect == "  Viewers behind it who have no stream: 1 interrupted (10.0.0.2)."
    assert cure.startswith("  What to do: Check the cable")
    assert effect in site.explain("s4:1")
    assert site.explain().count("What to do: Check the cable") == 1
    assert "no such alarm now" in site.get("explain", alarm="link_down", subject="x")["text"][0]


@pytest.mark.parametrize(
    ("listen", "target"),
    [("127.0.0.1:6700", "tcp:127.0.0.1:6700"), ("0.0.0.0:6653", "tcp:ADDRESS:6653")],
)
def test_with_no_switch_the_command_that_attaches_one_is_given(make_site, listen, target):
    site = make_site("linear:1", openflow={"listen": listen})
    site.rig.disconnect(1)
    for about in ("", "10.0.0.2"):
        assert f"-- set-controller br0 {target}" in site.explain(about)


def test_every_kind_of_alarm_has_advice():
    assert set(SEVERITIES) <= set(ADVICE)


def test_an_alarm_with_no_advice_is_still_told(make_site, monkeypatch):
    monkeypatch.delitem(ADVICE, "switch_away")
    site = make_site("linear:2")
    site.rig.disconnect(2)
    (told,) = site.get("explain", alarm="switch_away", subject="s2")["text"]
    assert "s2 is not connected" in told


def test_a_list_that_is_cut_keeps_the_largest_and_says_so(crowded, monkeypatch):
    monkeypatch.setattr("densecast.views.causes.load.MOST_GROUPS", 1)
    text = crowded.explain("s1:1")
    assert "takes 3Mbit, for 1 viewer.\n  Not shown: 1 more channel." in text


def test_requests_can_be_listed_with_the_worst_off_first(crowded):
    crowded.rig.wait(1)
    crowded.rig.join(crowded.rig.hosts[2], SPORT)
    assert crowded.get("requests", limit=1)["requests"][0]["status"] == "admitted"
    assert crowded.get("requests", limit=1, order="worst")["requests"][0]["status"] == "waiting"
    assert crowded.get("channels", group=FILM)["channels"][0]["unserved"] == ["s3"]
    crowded.rig.leave(crowded.rig.hosts[3], FILM)
    crowded.rig.wait(3)
    assert crowded.get("channels", group=FILM)["channels"][0]["unserved"] == []


def test_a_hosts_black_screen_is_told_before_what_it_gets(crowded):
    assert "is waiting for Film" in crowded.explain("10.0.0.4").splitlines()[0]
