"""Traffic as it really is: large datagrams, clocks, loud and silent hosts, and late counters."""

import subprocess
import time

from benchmarks.live import GROUP, GROUP6, first_packet, next_packets, share
from densecast.lab.namespaces import network_of
from densecast.lab.processes import run, wait_until
from tests.e2e.frames import Tap

MBIT = 1_000_000
PTP, MDNS = "224.0.1.129", "224.0.0.251"


def watched(lab):
    stream, listener = lab.send(lab.hosts[0]), lab.join(lab.hosts[1])
    first_packet(listener, stream)
    return listener, stream


def other_traffic_bps(lab):
    return max(link["other_bps"] for link in lab.controller.api.get("topology")["links"])


def test_large_datagrams_pass_beside_a_stream(start):
    lab = start("linear:2", [1, 2, 1, 2])
    watched(lab)
    with network_of(lab.hosts[2].pid):
        command = ["ping", "-c", "10", "-i", "0.2", "-s", "20000", lab.hosts[3].address]
        assert " 10 received" in subprocess.run(command, capture_output=True, text=True).stdout


def test_a_clock_is_heard_across_a_link_that_a_flood_overloads(start):
    lab = start("linear:2", [1, 2, 1, 2], "5Mbit")
    master, follower, server, client = lab.hosts
    lab.traffic.unicast(server, client, 10 * MBIT)
    wait_until(lambda: other_traffic_bps(lab) > 4.5 * MBIT, "the flood to be measured")
    sync, listener = lab.traffic.send(master, PTP, 128_000), lab.traffic.join(follower, PTP)
    first_packet(listener, sync, 3)
    assert share(listener, sync, next_packets(sync, 50)) >= 0.96


def test_a_host_that_floods_a_link_scope_group_does_not_silence_another(start):
    lab = start("linear:2", [1, 2, 1, 1], "3Mbit")
    watched(lab)
    _, viewer, loud, quiet = lab.hosts
    listener = lab.traffic.join(viewer, MDNS)
    next_packets(lab.traffic.send(loud, MDNS, 2 * MBIT), 250)
    announcements = lab.traffic.send(quiet, MDNS, 24_000)
    assert share(listener, announcements, next_packets(announcements, 12)) == 1


def test_many_groups_of_undeclared_rate_are_all_served_within_five_seconds(start):
    lab = start("linear:2", [1, 2], "20Mbit", channels=[])
    console, node = lab.hosts
    groups = [f"239.255.0.{n}" for n in range(1, 201)]
    with network_of(node.pid):
        run("sysctl", "-w", "net.ipv4.igmp_max_memberships=256")
    listeners = [lab.traffic.join(node, group) for group in groups]
    began = time.time()
    streams = [lab.traffic.send(console, group, 20_000) for group in groups]
    wait_until(lambda: all(map(lambda r, s: r.received(s), listeners, streams)), "all groups")
    last = max(min(r.received(stream).values()) for r, stream in zip(listeners, streams))
    print(f"the last was served after {last - began:.1f} s")
    assert last - began < 5


def test_configured_members_that_never_speak_are_found_and_served(start):
    lab = start("linear:2", [1, 2, 2], ipv6=True)
    source, four, six = lab.hosts
    streams = lab.send(source), lab.send(source, GROUP6)
    taps = Tap(four), Tap(six)
    lab.reload(
        members=[{"host": four.address, "group": GROUP}, {"host": six.address6, "group": GROUP6}]
    )
    wait_until(lambda: all(map(Tap.received, taps, streams)), "both streams", 5)


def test_a_host_that_left_while_the_controller_was_dead_is_soon_gone(start):
    lab = start("linear:2", [1, 2, 2])
    leaver, stream = watched(lab)
    stayer = lab.join(lab.hosts[2])
    lab.controller.process.kill()
    lab.controller.process.wait()
    lab.traffic.leave(leaver)
    next_packets(stream, 150)  # Linux repeats a leave within a second.
    tap = Tap(lab.hosts[1])
    lab.controller.start()
    started = time.time()
    lab.controller.wait_for_network(lab.testbed.topology)
    wait_until(lambda: lab.controller.summary()["active"]["admitted"] == 1, "the leave")
    assert (
        share(stayer, stream, range(min(stayer.received(stream)), next_packets(stream).stop)) == 1
    )
    print(f"served for {max(tap.received(stream).values()) - started:.1f} s after the restart")
    assert max(tap.received(stream).values()) - started < 15


def test_a_source_keeps_its_room_on_a_switch_that_refreshes_its_flows_seldom(start):
    lab = start("linear:2", [1, 2, 2], "1500kbit", admission={"policy": "shortest-path"})
    slowly = [f"other_config:{key}=9000" for key in ("max-revalidator", "max-idle")]
    run("ovs-vsctl", "set", "Open_vSwitch", ".", *slowly)
    listener, stream = watched(lab)
    rival, waiting = lab.send(lab.hosts[0], "239.1.0.2"), lab.join(lab.hosts[2], "239.1.0.2")
    assert share(listener, stream, next_packets(stream, 1250)) >= 0.99
    assert waiting.received(rival) == {}
