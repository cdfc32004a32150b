"""Hosts that move or seem to, switches that return, and MLD reporters known by other addresses."""

import pytest

from tests import router
from tests.emulator import frames
from tests.emulator.hosts import TO_EXCLUDE, V2, V3, read_query
from tests.rig import GROUP, GROUP6, ports

CHANNELS = [{"group": group, "rate": "1Mbit"} for group in ("224.0.0.0/4", "ff00::/8")]
both = pytest.mark.parametrize("group", [GROUP, GROUP6])


@pytest.fixture
def site(make_rig):
    """Starts two switches, with a source at the first and two hosts at the second."""

    def start(group, **settings):
        rig = make_rig("linear:2", [1, 2, 2], **{"channels": CHANNELS, **settings})
        rig.send(rig.hosts[0], group)
        return rig, *rig.hosts

    return start


def queries(rig):
    return [frame for _, frame in rig.network.handed_out if read_query(frame)]


def icmpv6_to(rig, host, kind):
    """The bodies of the messages of one type that the controller has sent to a host alone."""
    sent = (
        frame
        for port, frame in rig.network.handed_out
        if (port, frame[:6]) == (host.port, host.mac)
    )
    return [
        (router.sender_of(f), body) for f in sent if (body := frames.transport(f)[1])[0] == kind
    ]


@both
@pytest.mark.parametrize("version", [V2, V3])
def test_a_stray_frame_with_a_viewers_mac_never_darkens_it(site, group, version):
    rig, source, viewer, other = site(group)
    rig.put(viewer, viewer.join(group, version))
    rig.wait(1.5)
    rig.put(other, viewer.broadcast())
    for _ in range(50):
        rig.wait(0.1)
        assert rig.reached(source, group) == ports(viewer)
    assert rig.copies(source, source.datagram(viewer.address)) == {viewer.port: 1}


@both
def test_a_guest_that_migrates_is_served_within_two_seconds_and_only_there(site, group):
    rig, source, viewer, other = site(group)
    rig.join(viewer, group)
    rig.wait(1.5)
    guest = viewer._replace(port=other.port)
    rig.network.memberships.note(guest.join(group))
    rig.put(guest, guest.broadcast())
    rig.wait(1.5)
    assert guest.port in rig.reached(source, group)
    rig.wait(2)
    assert rig.reached(source, group) == ports(guest)


@both
def test_a_join_just_after_a_stray_frame_is_heard(site, group):
    rig, source, viewer, other = site(group)
    rig.put(other, viewer.broadcast())
    rig.join(viewer, group)
    assert rig.reached(source, group) == ports(viewer)


def test_two_hosts_with_one_mac_are_not_queried_for_ever(site):
    rig, _, viewer, other = site(GROUP)
    answering = [viewer, other]
    for _ in range(10):
        rig.network.handed_out.clear()
        for host in answering:
            rig.put(host, bytes(viewer.join(GROUP)))
        rig.wait(0.5)
        asked = {port for port, frame in rig.network.handed_out if read_query(frame)}
        answering = [host for host in (viewer, other) if host.port in asked]
    assert answering == []


@both
def test_a_join_made_while_the_switch_was_away_is_served_when_it_returns(site, group):
    rig, source, viewer, _ = site(group)
    rig.disconnect(2)
    rig.join(viewer, group)
    rig.wait(1)
    rig.connect(2)
    rig.wait(3)
    assert rig.reached(source, group) == ports(viewer)


def test_only_a_member_that_does_not_answer_is_asked_from_the_unspecified_address(site):
    rig, _, deaf, other = site(GROUP, igmp={"query_interval": 2, "query_response_interval": 1})
    rig.join(deaf)
    rig.join(other)
    rig.silence(deaf)
    rig.wait(4)
    assert {q[:6] for q in queries(rig) if router.sender_of(q) == "0.0.0.0"} == {deaf.mac}


def test_an_mld_reporter_is_asked_for_its_address_before_its_request_is_priced(site):
    rig, _, viewer, _ = site(GROUP6, subscribers=[{"hosts": "2001:db8::/64", "multiplier": 5}])
    rig.join(viewer, GROUP6)
    assert [sender for sender, _ in icmpv6_to(rig, viewer, 128)] == ["2001:db8::"]
    rig.put(viewer, viewer.solicitation(rig.hosts[0]))
    totals = rig.ledger.totals(rig.now)
    assert (totals.requests, totals.offered_revenue, totals.admitted) == (1, 5, 1)


def test_a_reporter_that_gives_no_address_is_served_at_the_plain_revenue(site):
    rig, source, viewer, _ = site(GROUP6, subscribers=[{"hosts": "fd00::/64", "multiplier": 5}])
    rig.join(viewer, GROUP6)
    rig.wait(0.6)
    assert rig.reached(source, GROUP6) == ports(viewer)
    assert rig.ledger.totals(rig.now).offered_revenue == 1


def test_a_subscribers_address_is_solicited_from_a_host_that_may_have_it(site):
    rig, _, viewer, other = site(GROUP6, subscribers=[{"hosts": "2001:db8::a00:2"}])
    rig.join(viewer, "ff02::1:ff00:2")
    rig.join(other, "ff02::1:ff00:3")
    assert [frames.unpacked(body[8:24]) for _, body in icmpv6_to(rig, viewer, 135)] == [
        viewer.address6
    ]
    assert icmpv6_to(rig, other, 135) == []


def test_an_invalid_report_changes_nothing_and_is_counted(site):
    rig, source, viewer, _ = site(GROUP6)
    body = bytes([131]) + bytes(7) + frames.packed(GROUP6)
    for sender, hops in ((viewer.link_local, 2), (viewer.address6, 1), ("::", 1)):
        rig.put(viewer, frames.ip_frame(viewer.mac, sender, GROUP6, 58, body, hops, alert=True))
    assert (rig.reached(source, GROUP6), rig.dropped["malformed"]) == (set(), 3)


def test_a_record_for_no_group_spoils_none_beside_it(site):
    rig, source, viewer, _ = site(GROUP)
    rig.put(viewer, bytes(viewer.report((TO_EXCLUDE, "10.1.2.3"), (TO_EXCLUDE, GROUP))))
    assert rig.reached(source) == ports(viewer)


def test_a_linux_router_that_has_no_address_yet_is_not_malformed(site):
    rig, source, gateway, _ = site("ff05::2")
    listed = [(TO_EXCLUDE, group) for group in ("ff02::1:ff00:2", "ff02::2", "ff05::2")]
    for report in (gateway.report(*listed), gateway.join("ff05::2", V2)):
        body, to = frames.transport(report)[1], frames.unpacked(report[38:54])
        body = body[:2] + bytes(2) + body[4:]
        rig.put(gateway, frames.ip_frame(gateway.mac, "::", to, 58, body, 1, alert=True))
    assert (rig.reached(source, "ff05::2"), rig.dropped["malformed"]) == (set(), 0)


def test_igmp_of_an_unknown_type_reaches_every_other_host_once(site):
    rig, source, *others = site(GROUP)
    router_advertisement = bytes([0x30, 20]) + bytes(6)  # RFC 4286.
    frame = frames.ip_frame(source.mac, source.address, "224.0.0.106", 2, router_advertisement, 1)
    assert rig.copies(source, frame) == dict.fromkeys(ports(*others), 1)


def test_a_join_that_must_name_its_source_is_remembered_as_dropped(site):
    rig, _, viewer, _ = site("232.1.0.1")
    rig.join(viewer, "232.1.0.1")
    assert [drop for _, drop in rig.engine.view.recent_drops()] == [
        ("source_required", viewer.port, viewer.address, "232.1.0.1", 0)
    ]
