"""Sources as they really behave: too fast, changing, silent, or sending a single datagram."""

from collections import Counter

import pytest

from tests.rig import GROUP, GROUP6, ports

SSDP = "239.255.255.250"
GROUPS = [f"239.1.0.{n}" for n in range(1, 5)]
SHORTEST = {"policy": "shortest-path"}


def served(rig, source, groups=GROUPS):
    return [group for group in groups if rig.reached(source, group)]


def test_a_sender_over_its_declared_rate_is_held_to_it(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source, rate_bps=5_000_000)
    rig.join(viewer)
    rig.wait(2)
    assert 1_000_000 <= rig.received_bps(4)[source, GROUP, viewer.port] <= 1_150_000
    assert rig.received_bps(4)[source, GROUP, viewer.port] == pytest.approx(1_000_000, rel=0.02)


def test_headers_on_top_of_the_declared_rate_are_let_through(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source, rate_bps=1_100_000)
    rig.join(viewer)
    assert rig.received_bps(20)[source, GROUP, viewer.port] == pytest.approx(1_100_000)


def test_a_reservation_follows_an_undeclared_rate_up_and_down(make_rig):
    rig = make_rig("linear:2", [1, 2], channels=[])
    source, viewer = rig.hosts
    rig.join(viewer)
    for rate_bps, seconds in ((400_000, 5), (1_500_000, 5), (600_000, 12)):
        rig.send(source, rate_bps=rate_bps)
        rig.wait(seconds)
        link = rig.ledger.network.links[rig.cable(1, 2)]
        assert link.reserved_bps == pytest.approx(rate_bps, rel=0.1)
    assert rig.reached(source) == ports(viewer)


@pytest.mark.parametrize("group", [SSDP, "ff05::c", "239.9.9.9", GROUP6])
@pytest.mark.parametrize("seed", range(2))
def test_a_single_datagram_reaches_each_member_once(make_rig, group, seed):
    rig = make_rig(
        "ring:4", [1, 1, 2, 3, 3, 4], seed=seed, channels=[], source_timeout=4, admission=SHORTEST
    )
    sender, *members, _ = rig.hosts
    for member in members:
        rig.join(member, group)
    for pause in (0, 1, 8):
        rig.wait(pause)
        copies = rig.copies(sender, sender.datagram(group))
        assert [copies[host.port] for host in (sender, *members)] == [0, 1, 1, 1, 1]
        assert group in (SSDP, "ff05::c") or copies.keys() == ports(*members)


@pytest.mark.parametrize("seed", range(3))
def test_datagrams_sent_while_the_tree_is_being_installed_arrive_once(make_rig, seed):
    rig = make_rig("linear:3", [1, 1, 3], seed=seed, admission=SHORTEST)
    sender, *members = rig.hosts
    for member in members:
        rig.join(member)
    frames = []

    def send_another():
        if len(frames) < 60:
            frames.append(sender.datagram(GROUP, bytes([len(frames)])))
            rig.network.carry(sender.port, frames[-1])

    rig.after_each_message = send_another
    send_another()
    rig.settle()
    assert rig.reached(sender) == ports(*members)
    assert {rig.network.arrived[m.port, frame] for m in members for frame in frames} == {1}


def test_a_first_datagram_reaches_nobody_who_is_not_admitted(make_rig):
    rig = make_rig("linear:2", [1, 1, 2], links={"capacity": "500kbit"})
    sender, near, far = rig.hosts
    for member in (near, far):
        rig.join(member)
    assert rig.copies(sender, sender.datagram(GROUP)) == Counter([near.port])


def test_a_discovery_group_is_never_booked_and_is_rate_limited(make_rig):
    rig = make_rig("linear:2", [1, 2], discovery={"rate": "200kbit"})
    sender, member = rig.hosts
    rig.join(member, SSDP)
    rig.send(sender, SSDP, 5_000_000)
    rig.wait(2)
    assert 0 < rig.received_bps(4)[sender, SSDP, member.port] <= 220_000
    assert (rig.ledger.channels, rig.ledger.settled.requests) == ({}, 0)


def test_chatter_does_not_keep_television_out(make_rig):
    channels = [{"group": GROUP, "rate": "1Mbit"}]
    rig = make_rig("linear:2", [1, 1, 1, 2], channels=channels, links={"capacity": "2.5Mbit"})
    *chatterers, source, viewer = rig.hosts
    rig.join(viewer, "239.9.9.9")
    for host in chatterers:
        rig.put(host, host.datagram("239.9.9.9", bytes(100)))
    rig.send(source)
    rig.join(viewer)
    rig.wait(4)
    assert rig.reached(source) == ports(viewer)


@pytest.mark.parametrize("needed", [False, True])
def test_a_silent_source_yields_its_room_only_when_it_is_needed(make_rig, needed):
    rig = make_rig("linear:2", [1, 2], links={"capacity": "1.5Mbit"}, admission=SHORTEST)
    source, viewer = rig.hosts
    for group in GROUPS[:2]:
        rig.send(source, group)
    rig.join(viewer, GROUPS[0])
    rig.wait(2)
    del rig.streams[source, GROUPS[0]]
    if needed:
        rig.join(viewer, GROUPS[1])
    rig.wait(7)
    assert rig.reached(source, GROUPS[needed]) == ports(viewer)
    rig.send(source, GROUPS[0])
    rig.wait(4)
    assert served(rig, source) in ([GROUPS[0]], [GROUPS[needed]])
    assert sum(rig.received_bps(1).values()) == pytest.approx(1_000_000)


@pytest.mark.parametrize("channels", [[], [{"group": GROUP, "rate": "1Mbit"}]], ids=len)
def test_a_sender_that_speaks_now_and_then_loses_nothing(make_rig, channels):
    rig = make_rig("linear:3", [1, 3], channels=channels, source_timeout=8, admission=SHORTEST)
    sender, member = rig.hosts
    rig.join(member)
    for pause in (0.3, 2, 4, 6, 8, 9, 0.1):
        assert rig.copies(sender, sender.datagram(GROUP)) == Counter([member.port])
        rig.wait(pause)


@pytest.mark.parametrize("lag", [0.5, 3])
def test_lagging_flow_counters_do_not_count_a_stream_twice(make_rig, lag):
    def prepare(rig):
        for switch in rig.switches.values():
            switch.flow_counter_lag = lag

    links = {"capacity": "4.5Mbit", "poll_interval": 0.2}
    rig = make_rig("linear:2", [1, 2], prepare, links=links, admission=SHORTEST)
    source, viewer = rig.hosts
    for group in GROUPS:
        rig.send(source, group)
        rig.join(viewer, group)
        assert rig.reached(source, group)
        rig.wait(1.7)
    for _ in range(20):
        rig.wait(0.3)
        assert served(rig, source) == GROUPS
        assert rig.ledger.network.links[rig.cable(1, 2)].other_bps < 500_000


def test_sources_that_outgrow_their_first_estimate_are_shed_poorest_first(make_rig):
    channels = [{"group": group, "revenue": n} for n, group in enumerate(GROUPS, 1)]
    links = {"capacity": "5Mbit"}
    rig = make_rig("linear:2", [1, 2], channels=channels, links=links, admission=SHORTEST)
    source, viewer = rig.hosts
    for group in GROUPS:
        rig.join(viewer, group)
    for group in GROUPS:
        rig.send(source, group, 2_000_000)
    rig.wait(10)
    for _ in range(10):
        assert served(rig, source) == GROUPS[2:]
        rig.wait(1)


@pytest.mark.parametrize("pause", [8, 8.5])
def test_a_source_that_resumes_does_not_swamp_the_one_that_took_its_room(make_rig, pause):
    rig = make_rig("linear:2", [1, 2], links={"capacity": "1.5Mbit"}, admission=SHORTEST)
    source, viewer = rig.hosts
    for group in GROUPS[:2]:
        rig.send(source, group, 1_000_000 * (group != GROUP))
        rig.join(viewer, group)
    rig.wait(pause)
    rig.send(source, GROUP)
    for _ in range(8):
        assert 1_000_000 <= round(sum(rig.received_bps(0.5).values())) <= 1_500_000


def test_a_shed_source_whose_rate_swings_does_not_flap(make_rig):
    channels = [{"group": GROUPS[1], "rate": "1Mbit", "revenue": 5}]
    rig = make_rig("linear:2", [1, 2], channels=channels, admission=SHORTEST)
    source, viewer = rig.hosts
    for group in GROUPS[:2]:
        rig.send(source, group)
        rig.join(viewer, group)
    for rate_bps, seconds in 2 * [(1_500_000, 4), (600_000, 9)]:
        rig.send(source, GROUP, rate_bps)
        rig.wait(seconds)
        assert served(rig, source) == [GROUPS[1]]


def test_a_new_channel_does_not_take_the_number_of_one_that_has_just_ended(make_rig):
    rig = make_rig("linear:2", [1, 2], source_timeout=3)
    rig.send(rig.hosts[0], GROUPS[0], 0)
    ended = rig.engine.view.numbers_from(1)
    rig.wait(7)
    assert len(ended) == 1
    assert not rig.ledger.channels
    rig.send(rig.hosts[0], GROUPS[1])
    assert rig.engine.view.numbers_from(1) not in ([], ended)
