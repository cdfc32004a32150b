"""Sources as they really behave: brief, chatty, silent, and counted late."""

import time

from benchmarks.live import GROUP, NO_MOVES, first_packet, next_packets, share
from densecast.lab.processes import run, wait_until
from densecast.lab.traffic import STREAM_PORT, NumberedStream, udp_socket
from tests.e2e.frames import Tap
from tests.e2e.test_shedding import GROUPS, shares

SSDP = "239.255.255.250"


def wait_for_members(lab, host, *groups):
    """Join groups that have no source yet, and return once the controller has had the reports."""
    tap = Tap(lab.hosts[0])
    listeners = [lab.traffic.join(host, group) for group in groups]
    # A report leaves the host within two of the kernel's ticks, and a broadcast follows it.
    marker = lab.traffic.send(host, "10.0.255.255", 200_000)
    wait_until(lambda: len(tap.received(marker)) > 5, "the reports")
    marker.stop()
    return listeners


def test_a_single_datagram_reaches_each_member_once(start):
    lab = start("ring:4", [1, 1, 3, 4, 2], ipv6=True, admission=NO_MOVES)
    source, *members, stranger = lab.hosts
    groups = (SSDP, "239.9.9.9", "ff05::c", "ff05::9")
    taps = [Tap(host) for host in (*members, stranger)]
    for member in members:
        wait_for_members(lab, member, *groups)
    messages = [NumberedStream(source, group, 1) for group in groups]
    for message in messages:
        with message.socket:
            message.emit()
    wait_until(lambda: all(tap.copies(m) for tap in taps[:3] for m in messages), "each copy", 3)
    next_packets(lab.traffic.send(source, "10.0.255.255", 200_000), 10)
    assert [[len(tap.copies(m)) for m in messages] for tap in taps[:3]] == 3 * [[1, 1, 1, 1]]
    assert taps[3].copies(messages[1]) == taps[3].copies(messages[3]) == []
    assert lab.controller.summary()["requests"] == 2 * len(members)


def test_a_discovery_group_is_limited_and_books_nothing(start):
    lab = start("linear:2", [1, 2], discovery={"rate": "256kbit"})
    (listener,) = wait_for_members(lab, lab.hosts[1], SSDP)
    stream = lab.traffic.send(lab.hosts[0], SSDP, 2_560_000)
    next_packets(stream, 160)  # The limit's burst is spent.
    assert 0.05 < share(listener, stream, next_packets(stream, 320)) < 0.2
    assert lab.controller.summary()["requests"] == 0
    assert not any(link["reserved_bps"] for link in lab.controller.api.get("topology")["links"])


def test_chatter_keeps_no_channel_out(start):
    lab = start("linear:2", [1, 1, 1, 2], "2.5Mbit", channels=[{"group": GROUP, "rate": "1Mbit"}])
    station, *chatterers, viewer = lab.hosts
    wait_for_members(lab, viewer, "239.7.7.7")
    for host in chatterers:
        with udp_socket(host, "239.7.7.7")[0] as opened:
            opened.sendto(bytes(100), ("239.7.7.7", STREAM_PORT))
    lab.controller.wait_for("the chatter", requests=2)
    stream = lab.traffic.send(station, GROUP, 1_000_000)
    listener = lab.traffic.join(viewer, GROUP)
    print(f"served in {first_packet(listener, stream):.2f} s")
    assert first_packet(listener, stream) < 4
    assert shares([listener], [stream], 100) == [1]


def test_a_silent_source_yields_its_room(start):
    lab = start("linear:2", [1, 2], "1.5Mbit")
    source, viewer = lab.hosts
    streams = [lab.send(source, group) for group in GROUPS[:2]]
    listeners = [lab.join(viewer, group) for group in GROUPS[:2]]
    assert shares(listeners, streams, 100) == [1, 0]
    streams[0].stop()
    stopped = time.time()
    waited = listeners[1].joined + first_packet(listeners[1], streams[1]) - stopped
    print(f"served {waited:.2f} s after the other fell silent")
    assert waited < 8
    assert shares(listeners[1:], streams[1:], 100) == [1]


def test_a_sender_that_speaks_now_and_then_loses_nothing(start):
    channels = [{"group": GROUPS[0], "rate": "1Mbit"}]
    lab = start(
        "linear:3", [1, 3], channels=channels, source_timeout=3, links={"poll_interval": 0.3}
    )
    listeners = wait_for_members(lab, lab.hosts[1], *GROUPS[:2])
    streams = [NumberedStream(lab.hosts[0], group, 1) for group in GROUPS[:2]]

    def speak():
        for listener, stream in zip(listeners, streams):
            stream.emit()
            wait_until(lambda k=listener, s=stream: len(k.received(s)) == len(s.sent_at), "it", 2)

    with streams[0].socket, streams[1].socket:
        for pause in (0.1, 2.5):  # The second is long enough to count as silence.
            speak()
            time.sleep(pause)
        speak()
        lab.controller.wait_for("the sources to be forgotten", channels=0)
        speak()
    assert [listener.duplicates for listener in listeners] == [0, 0]


def test_flow_counters_that_lag_count_no_stream_twice(start):
    lab = start(
        "linear:2", [1, 2], "5Mbit", links={"poll_interval": 0.2}, admission={"policy": "greedy"}
    )
    run("ovs-vsctl", "set", "Open_vSwitch", ".", "other_config:max-revalidator=3000")
    source, viewer = lab.hosts
    streams, listeners = [lab.send(source, group) for group in GROUPS], []
    for group, stream in zip(GROUPS, streams):
        listeners.append(lab.join(viewer, group))
        assert lab.controller.summary()["active"]["admitted"] == len(listeners)
        for _ in range(2):
            next_packets(stream, 20)
            assert not any(k["other_bps"] for k in lab.controller.api.get("topology")["links"])
    assert shares(listeners, streams, 375) == [1, 1, 1, 1]
