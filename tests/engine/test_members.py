"""Joins that the configuration makes, under `members`."""

import pytest

from tests.rig import GROUP, GROUP6, ports

CHANNELS = [{"group": group, "rate": "1Mbit", "revenue": 3} for group in (GROUP, GROUP6)]
VIEWER = {"host": "10.0.0.2", "group": GROUP}


@pytest.fixture
def site(make_rig):
    def start(*members, group=GROUP):
        rig = make_rig("linear:2", [1, 2, 2], channels=CHANNELS, members=members)
        rig.send(rig.hosts[0], group)
        return rig, *rig.hosts

    return start


def revenues(rig):
    return [
        r.revenue for channel in rig.ledger.channels.values() for r in channel.requests.values()
    ]


def test_a_host_is_asked_for_and_served_once_it_answers(site):
    rig, source, viewer, _ = site(VIEWER)
    asked = {port for port, frame in rig.network.handed_out if frame[38:42] == bytes([10, 0, 0, 2])}
    assert asked == ports(*rig.hosts)
    assert (rig.reached(source), len(rig.engine.view.unplaced_members)) == (set(), 1)
    rig.put(viewer, viewer.broadcast())
    assert (rig.reached(source), revenues(rig)) == (ports(viewer), [3])
    assert not rig.engine.view.unplaced_members


def test_an_ipv6_member_that_also_reports_makes_one_request(site):
    rig, source, viewer, _ = site({"host": "2001:DB8::A00:2", "group": GROUP6}, group=GROUP6)
    rig.put(viewer, viewer.advertisement(source))
    rig.join(viewer, GROUP6)
    rig.leave(viewer, GROUP6)
    assert (rig.reached(source, GROUP6), revenues(rig)) == (ports(viewer), [3])


@pytest.mark.parametrize("switch", [2, "s2", "0x2"])
def test_a_member_with_a_port_needs_no_word_from_its_host(site, switch):
    rig, source, viewer, _ = site({**VIEWER, "switch": switch, "port": 2, "revenue": 7})
    assert (rig.reached(source), revenues(rig)) == (ports(viewer), [7])
    for up in (False, True):
        rig.network.set_up(viewer.port, up)
        rig.wait(1)
    assert rig.reached(source) == ports(viewer)


def test_a_reload_adds_and_removes_members_and_leaves_the_others_alone(site):
    rig, source, viewer, other = site(VIEWER)
    for host in (viewer, other):
        rig.put(host, host.broadcast())
    rig.reload(members=[{**VIEWER, "revenue": 5}, {**VIEWER, "host": other.address}])
    assert (rig.reached(source), rig.service.verdicts["left"]) == (ports(viewer, other), 0)
    rig.reload(members=[VIEWER])
    assert rig.reached(source) == ports(viewer)


@pytest.mark.parametrize("kept", [True, False])
def test_after_a_restart_the_members_are_those_of_the_file(site, kept):
    rig, source, viewer, _ = site(VIEWER)
    rig.put(viewer, viewer.broadcast())
    rig.configure(members=[VIEWER] * kept)
    rig.restart()
    rig.wait(8)
    assert rig.reached(source) == (ports(viewer) if kept else set())
    assert rig.ledger.totals(rig.now).requests == 1


def test_a_member_follows_its_host_to_another_port(site):
    rig, source, viewer, other = site(VIEWER)
    rig.put(viewer, viewer.broadcast())
    rig.wait(1.5)
    rig.put(other, viewer.broadcast())
    assert rig.reached(source) == ports(other)
