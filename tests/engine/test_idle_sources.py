"""Sources that pause or only chatter take nothing from streams, nor from other traffic."""

import pytest

from tests.rig import GROUP, ports, worth

SHORTEST = {"policy": "shortest-path"}
A, B = "239.1.0.2", "239.1.0.3"
BEACONS = ["239.9.9.8", "239.9.9.9"]
TELEVISION = [{"group": "239.1.0.0/16", "rate": "1Mbit"}]


@pytest.fixture
def make(make_rig):
    def make(capacity, at=(1, 2, 2, 2), channels=TELEVISION, **settings):
        links = {"capacity": capacity}
        return make_rig(
            "linear:2", at, admission=SHORTEST, links=links, channels=channels, **settings
        )

    return make


def beacon(rig, sender, groups, seconds=5):
    for group in groups:
        rig.put(sender, sender.datagram(group))
    rig.wait(seconds)


def pause(rig, source, *groups):
    rig.wait(3)
    rig.streams.update({(source, group): 0 for group in groups})
    rig.wait(7)


def test_beacons_leave_the_link_to_unicast(make):
    rig = make("2.2Mbit", at=[1, 2, 1, 2])
    source, member, server, client = rig.hosts
    for group in BEACONS:
        rig.join(member, group)
    beacon(rig, source, BEACONS)
    rig.unicast(server, client, 1_500_000)
    beacon(rig, source, BEACONS)
    assert rig.received_bps(3)[server, client.address, client.port] > 1_400_000


def test_a_beacon_fits_beside_television(make):
    rig = make("2.5Mbit")
    source, member, *_ = rig.hosts
    for group in (A, B):
        rig.send(source, group)
    for group in (A, B, BEACONS[0]):
        rig.join(member, group)
    beacon(rig, source, BEACONS[:1])
    assert rig.reached(source, BEACONS[0]) == ports(member)


def test_a_heartbeat_on_a_full_link_interrupts_nobody(make):
    rig = make("2Mbit")
    source, member, *_ = rig.hosts
    rig.join(member, BEACONS[0])
    beacon(rig, source, BEACONS[:1])
    for group in (A, B):
        rig.send(source, group)
        rig.join(member, group)
    for _ in range(4):
        beacon(rig, source, BEACONS[:1], seconds=1)
    assert rig.service.verdicts["interrupted"] == 0
    assert all(rig.reached(source, group) for group in (A, B, BEACONS[0]))


def test_sources_that_resume_together_do_not_overrun_the_link(make):
    rig = make("2.5Mbit")
    source, viewer, *others = rig.hosts
    for host, group in zip(others, (A, B)):
        rig.send(source, group)
        rig.join(host, group)
    pause(rig, source, A, B)
    rig.send(source)
    rig.join(viewer)
    rig.wait(4.2)
    rig.streams[source, A] = rig.streams[source, B] = 1_000_000
    assert sum(rig.received_bps(0.6).values()) <= 2_500_000


def test_richer_joins_to_paused_channels_do_not_displace_a_running_viewer(make):
    rig = make("2.5Mbit", subscribers=worth(1, 1, 2, 2))
    source, viewer, *others = rig.hosts
    for group in (GROUP, A, B):
        rig.send(source, group)
    rig.join(viewer)
    pause(rig, source, A, B)
    for host, group in zip(others, (A, B)):
        rig.join(host, group)
        rig.send(source, group)
    rig.wait(5)
    assert rig.reached(source) == ports(viewer)


def test_a_silent_channel_of_higher_priority_interrupts_nobody_until_it_resumes(make):
    channels = [{"group": GROUP, "rate": "2Mbit"}, {"group": A, "rate": "1Mbit", "priority": 1}]
    rig = make("2.5Mbit", channels=channels)
    source, viewer, urgent, _ = rig.hosts
    rig.send(source, rate_bps=2_000_000)
    rig.join(viewer)
    beacon(rig, source, [A], seconds=7)
    rig.join(urgent, A)
    rig.wait(3)
    assert rig.service.verdicts["interrupted"] == 0
    rig.send(source, A)
    rig.wait(3)
    assert (rig.reached(source), rig.reached(source, A)) == (set(), ports(urgent))


def test_a_switch_that_is_slow_to_return_after_a_restart_keeps_its_sources_room(make):
    rig = make("1Mbit")
    source, viewer, waiting, _ = rig.hosts
    for host, group in ((viewer, A), (waiting, B)):
        rig.send(source, group)
        rig.join(host, group)
    rig.wait(3)
    rig.restart()
    rig.disconnect(1)
    rig.wait(6)
    rig.connect(1)
    for _ in range(40):
        rig.wait(0.1)
        assert not any(channel.idle for channel in rig.ledger.channels.values())
    assert (rig.reached(source, A), rig.reached(source, B)) == (ports(viewer), set())
