"""`explain` names the real cause of a black screen."""

import pytest

from densecast.engine import notices
from densecast.network.links import Port
from densecast.views.causes import drops
from tests.rig import GROUP, worth

NEWS = {"group": GROUP, "name": "BBC News", "rate": "1Mbit"}


def watching(make_site, topology="linear:2", at=(1, 2), channel=NEWS, **settings):
    """The first host sends, and the second joins."""
    site = make_site(topology, at, channels=[channel], **settings)
    site.rig.send(site.rig.hosts[0])
    site.rig.join(site.rig.hosts[1])
    return site, *site.rig.hosts


def test_an_encoder_that_may_not_send_is_named(make_site):
    site, source, viewer = watching(make_site, channel={**NEWS, "senders": "10.0.0.99"})
    for about in ((viewer, GROUP), (viewer,), (GROUP,), (source,)):
        text = site.explain(*about)
        assert f"A stream from {source.address} for BBC News ({GROUP}) was dropped at s1" in text
        assert "channels.senders, which lists 10.0.0.99" in text
        assert "no source is sending" not in text


def test_a_refusal_that_has_been_cured_is_no_longer_given_as_a_cause(make_site):
    site, _, viewer = watching(make_site, channel={**NEWS, "senders": "10.0.0.99"})
    site.rig.reload(channels=[NEWS])
    site.rig.wait(12)
    assert viewer.port in site.rig.reached(site.rig.hosts[0])
    assert "senders" not in site.explain(viewer, GROUP)


def test_a_source_specific_group_joined_with_no_source_gets_the_cure(make_site):
    site = make_site("linear:2", [1, 2])
    source, viewer = site.rig.hosts
    site.rig.send(source, "232.1.1.1")
    site.rig.join(viewer, "232.1.1.1")
    for about in ((viewer, "232.1.1.1"), (viewer,), ("232.1.1.1",)):
        text = site.explain(*about)
        assert "232.0.0.0/8" in text
        assert "IGMPv3" in text
        assert "has not joined" not in text


def test_a_subscriber_at_the_wrong_port_is_told_both_ports(make_site):
    tied = [{"hosts": "10.0.0.2", "switch": 1, "port": 7}]
    site, _, viewer = watching(make_site, subscribers=tied)
    text = site.explain(viewer, GROUP)
    assert f"dropped at s2 port {viewer.port.number}" in text
    assert "subscribers ties that address to another port, s1 port 7" in text
    assert "No packet" not in text
    assert "another port" in site.explain(viewer, "239.1.0.9")
    site.rig.reload(subscribers=[])
    site.rig.put(viewer, viewer.broadcast())
    assert "another port" not in site.explain(viewer, GROUP)


def test_a_join_that_a_new_tie_ends_is_put_down_to_the_tie(make_site):
    site, *_ = watching(make_site)
    site.rig.reload(subscribers=[{"hosts": "10.0.0.2", "switch": 1}])
    assert "subscribers ties that address to another port, s1" in site.explain(GROUP)
    assert "channels.receivers" not in site.explain(GROUP)
    site.rig.reload(subscribers=[])
    assert "dropped" not in site.explain(GROUP)


def test_a_price_is_given_once_and_the_stages_only_on_request(make_site):
    links = {"pricing": "cost", "cost": 400}
    site, _, viewer = watching(
        make_site, "linear:4", (1, 4), links=links, subscribers=worth(1, 250)
    )
    text = site.explain(viewer)
    assert "A revenue of 1,200 would be admitted now." in text
    assert "at least" not in text
    told = site.get("explain", q=viewer.address, stages=True)["text"][1]
    assert told.startswith("Stage 1 refused it: the price was at least 400. The whole price may be")


def test_a_vanishing_price_is_not_given_as_a_number(make_site):
    site, _, viewer = watching(make_site, admission={"density": 1e-155}, subscribers=worth(1, 0))
    assert site.explain(viewer).endswith("a revenue above 0 would be admitted now.")


def test_a_viewer_that_was_shed_is_not_said_to_wait(make_site):
    site, _, viewer = watching(make_site)
    site.rig.reload(links={"capacity": "500kbit"})
    assert "was shed from" in site.explain(viewer)
    assert "waiting" not in site.explain(viewer)


def test_a_receiver_that_is_not_listed_is_told_who_is(make_site):
    site, _, viewer = watching(make_site, channel={**NEWS, "receivers": "10.9.0.0/16"})
    assert "channels.receivers lists 10.9.0.0/16" in site.explain(viewer, GROUP)


def test_a_channel_too_large_for_a_link_gets_both_rates(make_site):
    large = {**NEWS, "rate": "20Mbit"}
    site, _, viewer = watching(make_site, channel=large, links={"capacity": "10Mbit"})
    text = site.explain(viewer, GROUP)
    assert "s1 to s2 is too small: the channel needs 20Mbit, and the link carries 10Mbit" in text
    assert "full" not in text


@pytest.mark.parametrize("joins_first", [True, False])
def test_a_failed_link_is_named_with_its_time_and_others_are_not(make_site, joins_first):
    site = make_site("linear:5", [2, 4])
    rig, (source, viewer) = site.rig, site.rig.hosts
    rig.send(source)
    if joins_first:
        rig.join(viewer)
    for ends in ((1, 2), (2, 3), (4, 5)):
        rig.network.set_up(rig.cable(*ends), False)
    rig.wait(7)
    rig.join(viewer)
    (line,) = [line for line in site.explain(viewer, GROUP).splitlines() if "down" in line]
    assert line.startswith("The link between s2 port 2 and s3 port 1 has been down since")
    assert "(7 s ago)" in line


def test_with_no_switch_connected_no_host_is_blamed(make_site):
    site = make_site("linear:2", [1, 2])
    for switch in (1, 2):
        site.rig.disconnect(switch)
    text = site.explain("10.0.0.77", GROUP)
    assert "No switch is connected" in text
    assert "10.0.0.77" not in text


def test_an_unheard_host_may_be_behind_a_switch_that_is_away(make_site):
    site = make_site("linear:2", [1, 2])
    site.rig.disconnect(2)
    assert "s2 is not connected" in site.explain("10.0.0.77", GROUP)


def test_a_dead_encoder_is_named_also_after_its_channel_has_ended(make_site):
    site, source, viewer = watching(make_site, source_timeout=10)
    site.rig.wait(3)
    site.rig.streams.clear()
    for _ in range(2):
        site.rig.wait(8)
        assert "has been silent since" in site.explain(viewer, GROUP)
    assert not site.get("channels")["channels"]
    assert source.address in site.explain(viewer, GROUP)


def test_a_port_that_drops_the_stream_is_found_by_its_counters(make_site, monkeypatch):
    site, _, viewer = watching(make_site)
    site.rig.wait(8)
    assert "The stream comes by s1 > s2." in site.explain(viewer, GROUP)
    leave = site.rig.network._leave
    monkeypatch.setattr(
        site.rig.network, "_leave", lambda *args: [d for d in leave(*args) if d[0] != viewer.port]
    )
    site.rig.wait(10)
    text = site.explain(viewer, GROUP)
    assert "The viewer's port, s2 port 2, is dropping the stream: the source sends 1Mbit" in text
    assert "The stream comes" not in text


def test_an_encoder_at_the_wrong_port_is_named_to_its_viewers(make_site):
    site, _, viewer = watching(make_site, subscribers=[{"hosts": "10.0.0.1", "switch": 2}])
    assert "from 10.0.0.1 for BBC News" in site.explain(viewer, GROUP)


def test_a_viewer_beyond_the_bounds_is_told_which(make_site):
    site, _, viewer = watching(make_site, "linear:4", (1, 4), {**NEWS, "max_hops": 2})
    assert "within channels.max_hops of 2: the shortest has 3 hops" in site.explain(viewer, GROUP)
    slow = [{"switch": 1, "port": 1, "delay": "50ms"}]
    site.rig.reload(channels=[{**NEWS, "max_delay": "40ms"}], links={"ports": slow})
    assert "channels.max_delay of 40 ms: the quickest takes 5" in site.explain(viewer, GROUP)


def test_a_limit_is_named_with_its_value(make_site):
    site, source, viewer = watching(make_site, limits={"groups_per_host": 1, "channels": 1})
    site.rig.send(source, "239.1.0.2")
    site.rig.join(viewer, "239.1.0.3")
    assert "limits.channels allows (1)" in site.explain("239.1.0.2")
    assert "limits.groups_per_host allows (1)" in site.explain(viewer, "239.1.0.3")
    assert "limits" not in site.explain(viewer, GROUP)


def test_a_tag_that_the_port_does_not_carry_is_suspected(make_site):
    site = make_site("linear:2", [1, 2], vlans=[{"id": 10}])
    site.rig.join(site.rig.hosts[1].on(20))
    assert "not listed for its port under vlans" in site.explain(site.rig.hosts[1], GROUP)


def test_a_source_in_another_vlan_is_pointed_out(make_site):
    site = make_site("linear:2", [1, 2])
    source, viewer = site.rig.hosts
    site.rig.send(source.on(10))
    site.rig.join(viewer)
    assert f"{source.address} sends to it on VLAN 10" in site.explain(viewer, GROUP)


def test_every_reason_for_a_drop_is_explained_afterwards(make_site):
    assert set(drops.REASONS) == set(notices.REASONS)
    site = make_site("linear:1")
    for reason in notices.REASONS:
        site.rig.engine._notices.drop(reason, Port(1, 1), "10.0.0.5", GROUP)
    text = site.explain()
    assert [key for key, reason in drops.REASONS.items() if reason.meaning not in text] == []


@pytest.fixture
def news(make_site):
    return watching(make_site)[0]


CHANNELS = (
    *(GROUP, "BBC News", "bbc  news", f"{GROUP}:5000", f"@{GROUP}:5000", f"udp://@{GROUP}:5000"),
    *(f"rtp://{GROUP}:5004/", f"UDP://{GROUP}:1234?pkt_size=1316", f"udp://10.0.0.1@{GROUP}:5000"),
    f"http://relay.example:4022/udp/{GROUP}:5000",
)


def test_a_channel_is_known_by_its_address_its_name_and_its_url(news):
    admitted = f"10.0.0.2, at s2 with revenue 1, was admitted to BBC News ({GROUP})"
    for channel in CHANNELS:
        assert admitted in news.explain("10.0.0.2", channel)
        assert admitted in news.explain(channel, "10.0.0.2")
        assert admitted in news.get("explain", host="10.0.0.2", group=channel)["text"][0]
        assert "Viewers: 1 admitted" in news.explain(channel)
    assert admitted in news.explain("10.0.0.2")
    assert "enters at s1 port 2" in news.explain("10.0.0.1")
    assert news.get("explain", q="udp://@[FF05::0:1]:5000")["group"] == "ff05::1"
    assert "10.0.0.8 is not sending" in news.explain("10.0.0.2", f"udp://10.0.0.8@{GROUP}")


def test_a_question_that_cannot_be_read_gets_its_cause(news):
    for text, cause in (
        ("BBC Newt", 'did you mean "BBC News"'),
        (f"10.0.0 {GROUP}", '"10.0.0" is not an address'),
        ("10.0.0.300", '"10.0.0.300" is not an address'),
        ("fd00::2x BBC News", '"fd00::2x" is not an address'),
        ("239.1.0.300", '"239.1.0.300" is not a group address'),
        ("10.0.0.2 10.0.0.3", "not a multicast address"),
        ("udp://@:5000", "is not a host's address, a group, a URL"),
    ):
        answer = news.ask("explain", q=text)
        assert (answer.status_code, cause in answer.json["error"]) == (400, True), answer.text


def test_asking_changes_nothing(make_site):
    site, _, viewer = watching(make_site, admission={"density": 1000})
    site.rig.wait(1)
    before = site.rig.changes_sent(), site.get("decisions"), site.get("channels")
    assert "would be admitted now" in site.explain(viewer, GROUP)
    site.rig.settle()
    assert (site.rig.changes_sent(), site.get("decisions"), site.get("channels")) == before
