"""Linux hosts on MLD, a snooping switch, and a router upstream.

The router's packets are played, since a real one needs a kernel with multicast routing.
"""

import pytest

from benchmarks.live import GROUP, GROUP6, first_packet, gaps, next_packets, share
from densecast.lab.processes import wait_until
from tests import router
from tests.e2e.equipment import add_host, cable, ovs_bridge, sysctl
from tests.e2e.frames import Tap, mac, put, report
from tests.emulator.hosts import IS_EXCLUDE, TO_EXCLUDE, TO_INCLUDE, V2, V3

BRISK = {"query_interval": 1, "query_response_interval": 0.5}
"""Timers under which a host that answers no query lapses in 2.5 s."""


def records(tap, group):
    """The records about a group that have reached a host."""
    whole = (bytes(12) + frame.type.to_bytes(2, "big") + frame.payload for frame in tap.frames())
    return [
        record for frame in whole for record in router.records_in(frame) if record.group == group
    ]


def stops(tap, stream, since):
    """Wait until a stream no longer reaches a host, and return how long after `since` it ended."""
    wait_until(lambda: not share(tap, stream, next_packets(stream, 10)), "the stream to stop", 10)
    return max(tap.received(stream).values()) - since


def longest_gap(listener, stream):
    """The longest run of missing packets, in seconds of the stream."""
    end = next_packets(stream, 10).stop
    numbers = sorted({*(n for n in listener.received(stream) if n < end), end})
    return max(b - a - 1 for a, b in zip(numbers, numbers[1:])) * stream.interval


def test_linux_hosts_on_either_mld_version_are_served_and_others_get_nothing(start):
    lab = start("linear:2", [1, 2, 2, 2], ipv6=True, igmp=BRISK)
    source, *viewers, other = lab.hosts
    sysctl(viewers[0], "net.ipv6.conf.all.force_mld_version", 1)
    taps = {host: Tap(host) for host in (*viewers, other)}
    stream = lab.send(source, GROUP6)
    listeners = [lab.join(host, GROUP6) for host in viewers]
    mdns = lab.traffic.send(source, "ff02::fb", 200_000)
    next_packets(stream, 350)
    for listener in listeners:
        assert (gaps(listener, stream), listener.duplicates) == (set(), 0)
    sent = next_packets(mdns, 5)
    for tap in taps.values():
        assert [number for number, _ in tap.copies(mdns) if number in sent] == [*sent]
    for listener in listeners:
        lab.traffic.leave(listener)
    for host, listener in zip(viewers, listeners):
        assert stops(taps[host], stream, listener.left) < 4
    assert (taps[other].received(stream), records(taps[other], GROUP6)) == ({}, [])
    assert lab.controller.summary()["requests"] == 2


def test_two_viewers_behind_a_snooping_switch_are_served_and_one_outstays_the_other(start):
    lab = start("linear:2", [1], ipv6=True)
    bridge = ovs_bridge("snooper", snooping=True)
    port, _ = cable(2, bridge)
    stayer, leaver = (add_host(lab, bridge, port, ipv6=True) for _ in range(2))
    sysctl(leaver, "net.ipv4.conf.all.force_igmp_version", 2)
    streams = [lab.send(lab.hosts[0], group) for group in (GROUP, GROUP6)]
    staying, leaving = (
        [lab.traffic.join(host, group) for group in (GROUP, GROUP6)] for host in (stayer, leaver)
    )
    for listener, stream in zip(staying + leaving, 2 * streams):
        assert first_packet(listener, stream) < 4
    for listener in leaving:
        lab.traffic.leave(listener)
    sent = next_packets(streams[0], 350)
    assert [longest_gap(*pair) for pair in zip(staying, streams)] == pytest.approx([0, 0], abs=0.1)
    assert share(staying[0], streams[0], sent) > 0.98


def test_a_host_that_filters_by_reverse_path_still_answers_queries(start):
    lab = start("linear:2", [1, 2], igmp=BRISK)
    source, viewer = lab.hosts
    sysctl(viewer, "net.ipv4.conf.all.rp_filter", 1)
    stream, listener = lab.send(source), lab.join(viewer)
    next_packets(stream, 500)
    assert longest_gap(listener, stream) < 0.1


def test_a_router_hears_of_joins_and_leaves_and_gets_local_streams(start):
    lab = start("linear:2", [1, 2, 2], ipv6=True)
    upstream, viewer, other = lab.hosts
    at_router, at_other = Tap(upstream), Tap(other)
    for address, version in ((upstream.address, V2), (upstream.link_local, V3)):
        put(upstream, router.query(mac(upstream), address, version))
    for group, version, joins in ((GROUP, V2, IS_EXCLUDE), (GROUP6, V3, TO_EXCLUDE)):
        listener = lab.traffic.join(viewer, group)
        first = wait_until(lambda g=group: records(at_router, g), "the join to be reported", 3)[0]
        assert (first.version, first.kind) == (version, joins)
        stream = lab.send(upstream, group)
        first_packet(listener, stream)
        lab.traffic.leave(listener)
        wait_until(lambda g=group: records(at_router, g)[-1].kind == TO_INCLUDE, "the leave", 5)
        assert (at_router.received(stream), records(at_other, group)) == ({}, [])
    for group in ("239.1.0.2", "ff05::2222"):
        local = lab.send(other, group)
        wait_until(lambda s=local: at_router.received(s), "the local stream", 5)
        assert share(at_router, local, next_packets(local, 50)) == 1


def test_a_stray_frame_with_a_viewers_address_costs_it_nothing(start):
    lab = start("linear:2", [1, 2, 1])
    source, viewer, elsewhere = lab.hosts
    stream, listener = lab.send(source), lab.join(viewer)
    next_packets(stream, 125)
    put(elsewhere, report(viewer, "224.0.0.251"))
    next_packets(stream, 450)
    assert longest_gap(listener, stream) <= 0.2


def test_a_silent_listener_is_matched_by_its_global_address(start):
    channels = [{"group": "ff05::/16", "rate": "1Mbit", "receivers": "fd00::/126"}]
    subscribers = [{"hosts": "fd00::2", "multiplier": 5}]
    lab = start("linear:2", [1, 2, 2, 2], ipv6=True, channels=channels, subscribers=subscribers)
    source, named, plain, barred = lab.hosts
    stream, tap = lab.send(source, GROUP6), Tap(barred)
    listeners = [lab.traffic.join(host, GROUP6) for host in (barred, named, plain)]
    for listener in listeners[1:]:
        assert first_packet(listener, stream) < 3
    next_packets(stream, 75)
    summary = lab.controller.summary()
    assert (summary["requests"], summary["offered_revenue"], tap.received(stream)) == (2, 6, {})
