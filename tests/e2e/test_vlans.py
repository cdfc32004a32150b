"""Each VLAN is a segment of its own, judged by every frame that reaches each host."""

import pytest

from benchmarks.live import GROUP, GROUP6, first_packet, gaps, next_packets
from densecast.lab.processes import wait_until
from tests.e2e.equipment import add_host, cable, ovs_bridge
from tests.e2e.frames import SERVICE_TAG, TaggedStream, Tap, put, report

RATE_BPS = 200_000
CHANNELS = [{"group": group, "rate": "200kbit"} for group in ("239.0.0.0/8", "ff05::/16")]
PRIORITY_TAG, EVERYONE = 0xA000, "10.0.255.255"
UNTAGGED = ()
both_families = pytest.mark.parametrize("group", [GROUP, GROUP6])


def send(lab, host, to, *tags, at=None):
    return lab.traffic.start(TaggedStream(host, to, tags, RATE_BPS, at))


def wait_for_admitted(lab, count):
    wait_until(lambda: lab.controller.summary()["active"]["admitted"] == count, "the joins", 5)
    lab.controller.wait_for("the switches")


def deliveries(taps, *streams):
    """For each stream, map each host that gets its next packets to the VLAN ids that they carry.

    A host must get every one of those packets exactly once, or none.
    """
    next_packets(streams[0], 1)
    firsts = [len(stream.sent_at) for stream in streams]
    next_packets(streams[0], 12)
    found = []
    for stream, first in zip(streams, firsts):
        numbers = range(first, first + 10)
        found.append({})
        for host, tap in taps.items():
            if copies := [(n, frame.vlans) for n, frame in tap.copies(stream) if n in numbers]:
                vlans = found[-1][host] = copies[0][1]
                assert sorted(copies) == [(n, vlans) for n in numbers], host.name
    return found


@both_families
def test_with_no_key_each_tag_is_a_segment(start, group):
    lab = start("linear:2", [1, 2, 2, 2, 2, 2, 1], channels=CHANNELS)
    source, on_10, on_20, plain, prioritised, on_30, _silent = lab.hosts
    taps = {host: Tap(host) for host in lab.hosts}
    streams = [send(lab, source, group, *tags) for tags in ([10], [20], [])]
    lab.controller.wait_for("the sources", channels=3)
    put(on_30, report(on_30, group, [30]))
    put(on_30, report(on_30, group, [30, 10]))
    for host, tags in ((on_10, [10]), (on_20, [20]), (plain, []), (prioritised, [PRIORITY_TAG])):
        put(host, report(host, group, tags))
    wait_for_admitted(lab, 4)
    links = lab.controller.api.get("topology")["links"]
    assert sum(link["reserved_bps"] for link in links) == pytest.approx(3 * RATE_BPS, rel=0.1)
    untagged = {plain: UNTAGGED, prioritised: UNTAGGED}
    assert deliveries(taps, *streams) == [{on_10: (10,)}, {on_20: (20,)}, untagged]

    put(on_10, report(on_10, group, [20], leave=True))
    put(on_20, report(on_20, group, [20], leave=True))
    wait_for_admitted(lab, 3)
    streams[2].stop()
    marked = send(lab, source, group, PRIORITY_TAG)
    on_10_still, nobody, with_priority = deliveries(taps, *streams[:2], marked)
    assert (on_10_still, nobody) == ({on_10: (10,)}, {})
    assert with_priority.keys() == untagged.keys()
    assert set(with_priority.values()) <= {UNTAGGED, (0,)}


def test_hosts_behind_access_ports_hear_tagged_queries_and_stay_members(start):
    igmp = {"query_interval": 1, "query_response_interval": 0.2}
    lab = start("linear:2", [1], igmp=igmp, channels=CHANNELS)
    bridge = ovs_bridge("access")
    trunk, _ = cable(2, bridge)
    viewer, tenant = (add_host(lab, bridge, trunk, vlan, ipv6=True) for vlan in (10, 20))
    streams = {group: send(lab, lab.hosts[0], group, 10) for group in (GROUP, GROUP6)}
    tap, listeners = Tap(tenant), {}
    for group, stream in streams.items():
        lab.traffic.join(tenant, group)
        listeners[group] = lab.traffic.join(viewer, group)
        first_packet(listeners[group], stream)
    next_packets(streams[GROUP], 85)  # Unanswered, a membership would end 2.2 s after its report.
    for group, stream in streams.items():
        assert (gaps(listeners[group], stream), tap.received(stream)) == (set(), {})


def ports(*pairs):
    return [{"switch": switch, "port": port} for switch, port in pairs]


VLANS = [
    {"id": 10, "tagged": ports((1, 2), (2, 2)), "untagged": ports((2, 3))},
    {"id": 20, "tagged": ports((1, 2)), "untagged": ports((2, 4))},
]


@pytest.fixture
def listed(start):
    """Hosts: a trunk of both VLANs, a trunk of 10, access to 10, access to 20, and two unlisted."""
    return start("linear:2", [1, 2, 2, 2, 2, 1], channels=CHANNELS, vlans=VLANS)


@both_families
def test_with_the_key_tags_are_pushed_and_popped_and_a_reload_applies(listed, group):
    lab = listed
    trunk, trunk_10, access_10, access_20, unlisted, _ = lab.hosts
    taps = {host: Tap(host) for host in lab.hosts}
    streams = [
        send(lab, trunk, group, 10),
        send(lab, trunk, group, 20),
        send(lab, access_20, group),
    ]
    lab.controller.wait_for("the sources", channels=3)
    for tags in ([], [10], [20], [PRIORITY_TAG, 10], [(SERVICE_TAG, 10)]):
        put(unlisted, report(unlisted, group, tags))
    for host, tags in ((trunk_10, [20]), (trunk_10, [10, 20]), (access_10, [20])):
        put(host, report(host, group, tags))
    for host, tags in ((trunk_10, [10]), (access_10, [PRIORITY_TAG]), (trunk, [20])):
        put(host, report(host, group, tags))
    put(access_20, report(access_20, group))
    wait_until(lambda: taps[access_20].received(streams[1]), "the last join")
    assert deliveries(taps, *streams) == [
        {trunk_10: (10,), access_10: UNTAGGED},
        {access_20: UNTAGGED},
        {trunk: (20,)},
    ]

    moved = [VLANS[0] | {"untagged": []}, VLANS[1] | {"untagged": ports((2, 3), (2, 4))}]
    lab.reload(vlans=moved)
    wait_until(lambda: "reloaded" in lab.controller.log.read_text(), "the reload")
    put(access_10, report(access_10, group))
    wait_until(lambda: taps[access_10].received(streams[1]), "the stream of its new VLAN")
    assert deliveries(taps, *streams[:2]) == [
        {trunk_10: (10,)},
        {access_10: UNTAGGED, access_20: UNTAGGED},
    ]


def test_with_the_key_no_broadcast_or_unicast_crosses_vlans(listed):
    lab = listed
    trunk, trunk_10, access_10, access_20, unlisted, other_unlisted = lab.hosts
    taps = {host: Tap(host) for host in lab.hosts}
    allowed = [
        send(lab, trunk, EVERYONE, 10),
        send(lab, access_10, EVERYONE),
        send(lab, access_20, EVERYONE, PRIORITY_TAG),
        send(lab, other_unlisted, EVERYONE),
        send(lab, trunk, access_10.address, 10, at=access_10),
        send(lab, access_20, trunk.address, at=trunk),
    ]
    assert deliveries(taps, *allowed) == [
        {trunk_10: (10,), access_10: UNTAGGED},
        {trunk: (10,), trunk_10: (10,)},
        {trunk: (20,)},
        {unlisted: UNTAGGED},
        {access_10: UNTAGGED},
        {trunk: (20,)},
    ]

    segments = {10: {trunk, trunk_10, access_10}, 20: {trunk, access_20}}
    segments[0] = {unlisted, other_unlisted}
    attempts = [
        (unlisted, 0, [10]),
        (unlisted, 0, [PRIORITY_TAG, 10]),
        (unlisted, 0, [PRIORITY_TAG, PRIORITY_TAG, 10]),
        (unlisted, 0, [(SERVICE_TAG, 10)]),
        (access_20, 20, [10]),
        (access_20, 20, [20, 10]),
        (access_20, 20, [PRIORITY_TAG, 10]),
        (trunk_10, 10, [20]),
        (trunk_10, 10, [10, 20]),
        (access_20, 20, []),
    ]
    sent = []
    for host, own, tags in attempts:
        for target in (None, *(lab.hosts[n] for n in (2, 3) if lab.hosts[n] != host)):
            stream = TaggedStream(host, target.address if target else EVERYONE, tags, to=target)
            with stream.socket:
                stream.emit()
                stream.emit()
            sent.append((stream, own, tags))
    next_packets(allowed[0], 5)
    for stream, own, tags in sent:
        for host, tap in taps.items():
            for vlans in tap.vlans(stream):
                assert host in segments[own], (tags, host.name, vlans)
                assert host != trunk or vlans[:1] == (own,), (tags, vlans)
