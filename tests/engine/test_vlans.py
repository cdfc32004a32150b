"""Each VLAN is a segment of its own, whether tags are kept as they come or set at the edge."""

import pytest

from tests.emulator.frames import tagged, untagged, vlan_of
from tests.emulator.hosts import read_query
from tests.rig import GROUP, GROUP6, ports

both_families = pytest.mark.parametrize("group", [GROUP, GROUP6])
ROOMY = {
    "admission": {"policy": "shortest-path"},
    "links": {"capacity": "10Mbit"},
    "channels": [{"group": group, "rate": "1Mbit"} for group in (GROUP, GROUP6)],
}


def arrivals(rig, sender, frame):
    """Send a frame twice, to pass by controller and by tables, and list (port, tag) each time."""
    seen = []
    for _ in range(2):
        rig.network.arrived.clear()
        rig.put(sender, frame)
        copies = rig.network.arrived.elements()
        seen.append(sorted((port, vlan_of(f)) for port, f in copies if f.endswith(frame[-30:])))
    assert seen[0] == seen[1]
    return seen[0]


@both_families
def test_with_no_vlans_key_a_stream_stays_on_its_tag(make_rig, group):
    rig = make_rig("linear:2", [1, 2, 2, 2], **ROOMY)
    source, ten, twenty, plain = rig.hosts
    for host in (ten.on(10), twenty.on(20), plain):
        rig.join(host, group)
    for sender, wanted in ((source.on(10), (ten.port, 10)), (source, (plain.port, None))):
        assert arrivals(rig, sender, sender.datagram(group)) == [wanted]
    assert rig.ledger.network.links[rig.cable(1, 2)].reserved_bps == 2_000_000
    assert rig.refusals() == []


def stacked(frame, outer=0x88A8):
    return tagged(tagged(frame, 20), 10, outer)


@both_families
@pytest.mark.parametrize("outer", [0x8100, 0x88A8])
def test_with_two_tags_members_get_every_frame_as_sent_and_nobody_else(make_rig, group, outer):
    rig = make_rig("linear:2", [1, 2, 2, 1], **ROOMY)
    source, viewer, *others = rig.hosts

    def copies(sender, frame):
        rig.network.arrived.clear()
        rig.put(sender, frame := stacked(frame, outer))
        return sorted(port for port, each in rig.network.arrived.elements() if each == frame)

    for host in (source, viewer) * 2:
        everybody_else = sorted(ports(*rig.hosts) - {host.port})
        assert copies(host, host.broadcast()) == everybody_else
        assert copies(host, host.solicitation(others[0])) == everybody_else
    assert copies(viewer, viewer.join(group)) == []
    for _ in range(12):
        assert copies(source, source.datagram(group)) == [viewer.port]
        rig.wait(0.5)
    assert rig.refusals() == []


def test_a_member_with_two_tags_is_queried_with_them_even_after_a_restart(make_rig):
    rig = make_rig("linear:1", [1])
    (viewer,) = rig.hosts
    rig.put(viewer, stacked(viewer.join(GROUP)))
    rig.network.handed_out.clear()
    rig.restart()
    rig.wait(1)
    inner = [(frame, untagged(untagged(frame))) for _, frame in rig.network.handed_out]
    assert any(read_query(plain) and frame == stacked(plain) for frame, plain in inner)


@both_families
def test_a_priority_tag_counts_as_untagged(make_rig, group):
    rig = make_rig("linear:2", [1, 2], **ROOMY)
    source, viewer = rig.hosts
    rig.put(viewer, tagged(viewer.join(group), 0))
    rig.put(source, tagged(source.datagram(group), 0))
    for frame in (source.datagram(group), tagged(source.datagram(group), 0)):
        assert [port for port, _ in arrivals(rig, source, frame)] == [viewer.port]
    assert len(rig.ledger.channels) == 1


@both_families
def test_a_tagged_member_is_queried_on_its_tag_and_so_stays(make_rig, group):
    timers = {"query_interval": 2, "query_response_interval": 1}
    rig = make_rig("linear:2", [1, 2, 2], igmp=timers, **ROOMY)
    source, viewer, gone = (host.on(10) for host in rig.hosts)
    rig.send(source, group)
    for host in (viewer, gone):
        rig.join(host, group)
    rig.silence(gone)
    rig.wait(8)
    assert rig.reached(source, group) == ports(viewer)


def test_one_mac_address_may_be_at_another_port_in_each_vlan(make_rig):
    rig = make_rig("linear:2", [1, 2, 2], **ROOMY)
    sender, receiver, other = rig.hosts
    places = {10: receiver.on(10), 20: receiver._replace(port=other.port, vlan=20)}
    for host in places.values():
        rig.put(host, host.broadcast())
    for vlan, host in places.items():
        frame = sender.on(vlan).datagram(receiver.address)
        assert arrivals(rig, sender, frame) == [(host.port, vlan)]


def at(*places):
    return [{"switch": switch, "port": port} for switch, port in places]


VLANS = [
    {"id": 10, "tagged": at((1, 2), (3, 2)), "untagged": at((1, 3), (3, 3))},
    {"id": 20, "tagged": at((3, 2)), "untagged": at((3, 4))},
]


@pytest.fixture
def listed(make_rig):
    """Hosts: at s1 tagged and untagged in 10; at s3 in both, 10, 20 and none; at s1 in none."""
    return make_rig("linear:3", [1, 1, 3, 3, 3, 3, 1], vlans=VLANS, **ROOMY)


@both_families
@pytest.mark.parametrize("sender", ["tagged", "untagged"])
def test_tags_are_pushed_and_popped_at_the_edge(listed, group, sender):
    trunk, access, both, ten, twenty, unlisted, _ = listed.hosts
    source, neighbour = (trunk.on(10), access) if sender == "tagged" else (access, trunk.on(10))
    for host in (neighbour, both.on(10), both.on(20), ten, twenty, unlisted, unlisted.on(10)):
        listed.join(host, group)
    members = sorted([(neighbour.port, neighbour.vlan or None), (both.port, 10), (ten.port, None)])
    for frame in (source.datagram(group), source.broadcast(), source.datagram("ff02::1")):
        assert arrivals(listed, source, frame) == members
    for host in (neighbour, both.on(10), ten):
        listed.put(host, host.broadcast())
        frame = source.datagram(host.address)
        assert arrivals(listed, source, frame) == [(host.port, host.vlan or None)]
    assert listed.refusals() == []


@pytest.mark.parametrize("tags", [[], [0], [10], [20], [30], [10, 0], [10, 20], [10, 10], [10, 30]])
@pytest.mark.parametrize("outsider", [4, 5])
def test_no_tag_takes_a_frame_into_another_vlan(listed, tags, outsider):
    trunk, access, both, ten, *_ = listed.hosts
    host, inside = listed.hosts[outsider], [trunk.on(10), access, both.on(10), ten]
    for member in inside:
        listed.join(member)
    listed.put(host, host.broadcast())
    listed.network.arrived.clear()
    for to in (GROUP, "239.255.255.250", "255.255.255.255", *(h.address for h in inside)):
        frame = host.datagram(to, b"from outside")
        for tag in tags:
            frame = tagged(frame, tag)
        listed.put(host, frame)
        listed.put(host, frame)
    reached = {(p, vlan_of(f)) for p, f in listed.network.arrived if b"from outside" in f}
    assert reached or tags, "an untagged frame stays in its port's own VLAN"
    assert reached <= (
        {(both.port, 20)}
        if outsider == 4
        else {
            (listed.hosts[6].port, None),
            (listed.hosts[6].port, 0),
            (trunk.port, None),
            (both.port, None),
        }
    )


def test_a_second_tag_is_not_uncovered_at_an_untagged_port(listed):
    trunk, _, _, ten, *_ = listed.hosts
    listed.put(ten, ten.broadcast())
    listed.put(trunk, trunk.on(10).broadcast())
    for frame in (trunk.broadcast(), trunk.datagram(ten.address)):
        assert (ten.port, None) in arrivals(listed, trunk, tagged(frame, 10))
        assert (ten.port, 20) not in arrivals(listed, trunk, tagged(tagged(frame, 20), 10))


def test_queries_carry_the_tag_of_each_member_port(listed):
    _, _, both, ten, *_ = listed.hosts
    tags = {both.port: set(), ten.port: set()}
    for port, frame in listed.network.handed_out:
        if port in tags and read_query(frame):
            tags[port].add(vlan_of(frame))
    assert tags[both.port] >= {10, 20}
    assert tags[ten.port] == {None}


def test_a_reload_takes_a_port_out_of_its_vlan_and_retags_another(listed):
    trunk, _, both, ten, *_ = listed.hosts
    source = trunk.on(10)
    listed.send(source)
    for host in (both.on(10), ten):
        listed.join(host)
    listed.reload(vlans=[{"id": 10, "tagged": at((1, 2)), "untagged": at((3, 2))}])
    listed.join(both)
    listed.wait(2)
    for frame in (source.datagram(GROUP), source.broadcast()):
        assert arrivals(listed, source, frame) == [(both.port, None)]
        assert listed.network.deliveries(source, frame) == [(both.port, untagged(frame))]


def test_tariffs_may_name_a_vlan(make_rig):
    channels = [{"group": GROUP, "revenue": 2}, {"group": GROUP, "vlan": 10, "revenue": 3}]
    subscribers = [{"hosts": "10.0.0.2", "vlan": 20, "multiplier": 5}]
    rig = make_rig("linear:2", [1, 2], channels=channels, subscribers=subscribers)
    source, viewer = rig.hosts
    for vlan in (0, 10, 20):
        rig.send(source.on(vlan))
        rig.join(viewer.on(vlan))
    assert {r.channel.vlan: r.revenue for r in rig.ledger.requests()} == {0: 2, 10: 3, 20: 10}


def test_a_restart_changes_no_table(listed):
    trunk, access, both, ten, *_ = listed.hosts
    for source, group in ((trunk.on(10), GROUP), (access, GROUP6)):
        listed.send(source, group)
        listed.join(both.on(10), group)
        listed.join(ten, group)
    listed.unicast(access, ten, 1000)
    listed.wait(2)
    sent = listed.changes_sent()
    listed.restart()
    listed.wait(3)
    assert listed.changes_sent() == sent


def test_a_port_that_is_only_tagged_takes_no_untagged_frame(listed):
    trunk, *_, outsider = listed.hosts
    listed.put(outsider, outsider.broadcast())
    for frame in (trunk.broadcast(), trunk.datagram(outsider.address), trunk.datagram(GROUP)):
        for sent in (frame, tagged(frame, 0)):
            assert not listed.network.departures(trunk.port, sent, punts=False)
            assert arrivals(listed, trunk, sent) == []
    assert not listed.engine.view.dropped["wrong_vlan"], "the switch drops them by itself"


def test_a_report_that_was_punted_before_a_reload_gains_no_vlan(listed):
    trunk, *_, unlisted, _ = listed.hosts
    listed.send(trunk.on(10))
    listed.network.punt(unlisted.port, unlisted.on(10).join(GROUP))
    listed.settle()
    assert (listed.reached(trunk.on(10)), listed.engine.view.dropped["wrong_vlan"]) == (set(), 1)


def test_a_member_who_joins_during_a_move_gets_no_tag_at_an_untagged_port(make_rig):
    vlans = [{"id": 10, "untagged": at((1, 3), (2, 3), (2, 4))}]
    rig = make_rig("ring:3", [1, 2, 2], vlans=vlans, **{**ROOMY, "admission": {"policy": "greedy"}})
    source, viewer, newcomer = rig.hosts
    rig.send(source)
    rig.join(viewer)

    def check():
        deliveries = rig.network.deliveries(source, source.datagram(GROUP))
        assert {vlan_of(frame) for _, frame in deliveries} == {None}
        if any("ipv4_src" in flow.match.fields for flow in rig.switches[3].pipeline.flows()):
            while latecomers:
                rig.network.carry(newcomer.port, latecomers.pop().join(GROUP))

    latecomers = [newcomer]
    rig.after_each_message = check
    rig.reload(links={"capacity": "10Mbit", "ports": [{**at((1, 1))[0], "capacity": "500kbit"}]})
    assert (rig.route(source), rig.reached(source)) == ({(1, 3), (3, 2)}, ports(viewer, newcomer))
