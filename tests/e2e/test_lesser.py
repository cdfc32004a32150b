"""Open vSwitch behind a relay that gives it the limits of lesser switches."""

from benchmarks.live import first_packet, next_packets, share
from densecast.lab.processes import wait_until
from tests.e2e.relay import lesser_switches


def test_a_stream_is_served_and_protected_under_many_limits_at_once(start):
    lab = start("linear:2", [1, 2, 2, 1, 2], "5Mbit")
    source, *viewers, sender, sink = lab.hosts
    with lesser_switches(lab, "plain"):
        stream = lab.send(source)
        listeners = [lab.join(host) for host in viewers]
        first_packet(listeners[-1], stream)
        lab.traffic.unicast(sender, sink, 10_000_000)
        received = lab.testbed.sent_bytes
        before, sent = received(), next_packets(stream, 600)
        assert min(share(listener, stream, sent) for listener in listeners) >= 0.99
        link = lab.testbed.topology.between(1, 2)[0]
        assert 8 * (received()[link] - before[link]) / (600 * stream.interval) > 3_000_000
        log = lab.controller.log.read_text()
    for words in (
        "no metadata",
        "IPv6",
        "too few outputs",
        "above 10Gbit",
        "no cookies",
        "reads some",
    ):
        assert sum(" INFO s2 " in line and words in line for line in log.splitlines()) == 1
    assert "someone else" not in log


def test_a_slow_switch_is_kept_through_the_repair_of_many_channels(start):
    channels = [{"group": "239.0.0.0/8", "rate": "20kbit"}]
    lab = start("ring:3", [1, *[2] * 8], channels=channels)
    source, *hosts = lab.hosts
    groups = [f"239.1.0.{n}" for n in range(1, 151)]
    with lesser_switches(lab, "slow"):
        streams = [lab.traffic.send(source, group, 10_000) for group in groups]
        listeners = [lab.traffic.join(hosts[n % 8], group) for n, group in enumerate(groups)]
        lab.controller.wait_for("every join", 60, requests=len(groups))
        reconnections = lab.controller.log.read_text().count("disconnected")
        lab.testbed.set_links(lab.testbed.topology.between(1, 2)[:1], up=False)
        last = [len(stream.sent_at) for stream in streams]

        def all_are_back():
            watched = zip(listeners, streams, last)
            return all(max(each.received(s), default=0) > sent for each, s, sent in watched)

        wait_until(all_are_back, "every stream", 15)
        assert lab.controller.log.read_text().count("disconnected") == reconnections
