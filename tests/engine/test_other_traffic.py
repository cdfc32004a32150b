"""Other traffic that admission has counted gets through, and so does a voice call."""

import pytest

from tests.rig import ports

GROUPS = [f"239.1.0.{n}" for n in range(1, 11)]
ALL_HOSTS = "224.0.0.1"
CALL_BPS = 85_600
"""G.711: 50 frames a second, each with 160 bytes of sound and 54 of headers."""


@pytest.fixture
def make(make_rig):
    """A source and a server on s1, and a viewer and two clients on s2."""

    def make(capacity="10Mbit", **links):
        links = {"capacity": capacity, **links}
        return make_rig("linear:2", [1, 2, 1, 2, 2], links=links, admission={"policy": "greedy"})

    return make


def watch(rig, groups):
    source, viewer, *_ = rig.hosts
    for group in groups:
        rig.send(source, group)
        rig.join(viewer, group)
    rig.wait(2)
    return sum(rig.reached(source, group) == ports(viewer) for group in groups)


@pytest.mark.parametrize(
    ("capacity", "other_bps", "fit"),
    [("10Mbit", 500_000, 8), ("10Mbit", 5_200_000, 4), ("100Mbit", 88_000_000, 10)],
)
def test_unicast_that_admission_has_counted_is_not_dropped(make, capacity, other_bps, fit):
    rig = make(capacity)
    _, _, server, client, _ = rig.hosts
    rig.unicast(server, client, other_bps)
    rig.wait(4)
    assert watch(rig, GROUPS) == fit
    assert rig.received_bps(4)[server, client.address, client.port] == pytest.approx(other_bps)


def test_the_room_of_paused_streams_is_not_taken_from_unicast_a_second_time(make):
    rig = make("5Mbit")
    source, _, server, client, _ = rig.hosts
    rig.unicast(server, client, 1_000_000)
    rig.wait(4)
    assert watch(rig, GROUPS[:3]) == 3
    rig.streams.update({(source, group): 0 for group in GROUPS[:3]})
    rig.wait(8)
    assert watch(rig, GROUPS[3:6]) == 3
    assert rig.received_bps(4)[server, client.address, client.port] == pytest.approx(1_000_000)


@pytest.mark.parametrize("streams", [8, 10])
def test_a_page_passes_however_full_a_link_is(make, streams):
    rig = make()
    _, _, server, caller, callee = rig.hosts
    assert watch(rig, GROUPS[:streams]) == streams
    rig.send(caller, ALL_HOSTS, CALL_BPS)
    rates = rig.received_bps(20)
    assert [rates[caller, ALL_HOSTS, host.port] for host in (callee, server)] == 2 * [CALL_BPS]


def test_a_page_passes_beside_a_host_that_floods(make):
    rig = make()
    _, loud, _, caller, callee = rig.hosts
    watch(rig, GROUPS[:8])
    rig.send(loud, "224.0.0.251", 2_000_000)
    rig.wait(2)
    rig.send(caller, ALL_HOSTS, CALL_BPS)
    assert rig.received_bps(10)[caller, ALL_HOSTS, callee.port] == CALL_BPS


def test_a_link_that_returns_is_taken_to_carry_what_it_last_did(make):
    rig = make()
    _, _, server, client, _ = rig.hosts
    rig.unicast(server, client, 5_200_000)
    rig.wait(4)
    for up in (False, True):
        rig.network.set_up(rig.cable(1, 2), up)
        rig.wait(0.3)
    link = rig.ledger.network.links[rig.cable(1, 2)]
    assert link.other_bps == pytest.approx(5_200_000, rel=0.1)
