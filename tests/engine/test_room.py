"""A source's room and meter follow what it sends, and room is held no longer than it is used."""

import pytest

from tests.emulator.hosts import V2
from tests.rig import GROUP, ports

SHORTEST = {"policy": "shortest-path"}
OTHER = "239.1.0.2"
REPORT, VIDEO = bytes(80), bytes(1316)


@pytest.fixture
def make(make_rig):
    def make(at, capacity="1.5Mbit", topology="linear:2", prepare=None, **settings):
        settings = {"admission": SHORTEST, "links": {"capacity": capacity}} | settings
        return make_rig(topology, at, prepare, **settings)

    return make


def test_a_box_that_is_alone_on_its_port_sees_every_channel_that_it_zaps_to(make):
    rig = make([1, 2], "2Mbit", igmp={"immediate_leave": "always"})
    source, box = rig.hosts
    groups = [f"239.1.0.{n}" for n in range(1, 11)]
    for group in groups:
        rig.send(source, group)
    for group in groups:
        rig.put(box, box.join(group, V2))
        assert rig.received_bps(0.4) == {(source, group, box.port): pytest.approx(1_000_000)}
        rig.put(box, box.leave(group, V2))


def test_a_source_may_use_all_of_its_burst(make):
    rig = make([1, 2], "10Mbit", channels=[{"group": GROUP, "rate": "1Mbit", "burst": 10}])
    source, viewer = rig.hosts
    rig.join(viewer)
    for rate_bps in 2 * (1_500_000, 500_000):
        rig.send(source, rate_bps=rate_bps)
        assert rig.received_bps(8)[source, GROUP, viewer.port] == pytest.approx(rate_bps)
        assert not rig.engine.view.over_rate
        assert rig.ledger.network.links[rig.cable(1, 2)].other_bps == 0


def test_a_source_that_has_spent_a_long_burst_is_held_to_its_rate(make):
    rig = make([1, 2], "10Mbit", channels=[{"group": GROUP, "rate": "1Mbit", "burst": 10}])
    source, viewer = rig.hosts
    rig.join(viewer)
    rig.send(source, rate_bps=3_000_000)
    assert rig.received_bps(9)[source, GROUP, viewer.port] <= (10 + 1.15 * 9) / 9 * 1_000_000
    assert rig.received_bps(3)[source, GROUP, viewer.port] == pytest.approx(1_000_000, rel=0.02)


def report(rig, hosts, group=GROUP):
    for host in hosts:
        rig.put(host, host.datagram(group, REPORT))


def start_video(rig, source, group=GROUP):
    """Start a stream, and count the copies of its first datagram."""
    rig.streams[source, group] = 1_000_000
    return rig.copies(source, source.datagram(group, VIDEO))


@pytest.mark.parametrize("channels", [[], [{"group": "239.0.0.0/8", "rate": "1Mbit"}]], ids=len)
@pytest.mark.parametrize(("members", "group"), [(True, GROUP), (True, OTHER), (False, GROUP)])
def test_reports_keep_no_stream_out(make, channels, members, group):
    rig = make([1, 2, *6 * [1]], channels=channels)
    source, viewer, *reporters = rig.hosts
    for host in (viewer, *reporters * members):
        rig.join(host)
    rig.join(viewer, group)
    report(rig, reporters)
    assert start_video(rig, source, group)[viewer.port] == 1
    for _ in range(8):
        assert rig.received_bps(1)[source, group, viewer.port] == pytest.approx(1_000_000)
        report(rig, reporters)
    assert rig.copies(reporters[0], reporters[0].datagram(GROUP, REPORT))[viewer.port] == 1
    link = rig.ledger.network.links[rig.cable(1, 2)]
    assert link.reserved_bps + link.lent_bps < 1_050_000


def test_a_stream_that_opens_with_a_report_arrives_whole_and_gets_its_room(make):
    rig = make([1, 2])
    source, viewer = rig.hosts
    for host in rig.hosts:
        rig.join(host)
    assert rig.copies(source, source.datagram(GROUP, REPORT))[viewer.port] == 1
    rig.streams[source, GROUP] = 1_000_000
    assert rig.received_bps(3)[source, GROUP, viewer.port] == pytest.approx(1_000_000)
    assert rig.ledger.network.links[rig.cable(1, 2)].reserved_bps == 1_000_000


def test_a_reporter_that_starts_to_stream_does_not_overrun_a_full_link(make):
    rig = make([1, 1, 2])
    source, reporter, viewer = rig.hosts
    rig.join(viewer)
    start_video(rig, source)
    rig.send(reporter)
    for _ in range(6):
        rates = rig.received_bps(0.5)
        assert rates[source, GROUP, viewer.port] == pytest.approx(1_000_000)
        assert sum(rates.values()) < 1_500_000


@pytest.mark.parametrize("streams_first", [True, False])
def test_a_heartbeat_holds_no_declared_rate(make, streams_first):
    rig = make([1, 2])
    source, viewer = rig.hosts
    for group in (GROUP, OTHER):
        rig.join(viewer, group)
    rig.send(source, GROUP, 1_000_000 * streams_first)
    rig.wait(3)
    rig.send(source, GROUP, 2_000)
    start_video(rig, source, OTHER)
    rig.wait(7)
    assert rig.received_bps(8)[source, OTHER, viewer.port] == pytest.approx(1_000_000)


def test_a_source_whose_port_is_down_soon_gives_up_its_room(make):
    rig = make([1, 1, 2])
    first, second, viewer = rig.hosts
    for source, group in ((first, GROUP), (second, OTHER)):
        rig.join(viewer, group)
        start_video(rig, source, group)
    rig.wait(5)
    rig.network.set_up(first.port, False)
    rig.wait(3)
    assert rig.reached(second, OTHER) == ports(viewer)
