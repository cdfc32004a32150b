"""Switches that no cable joins are separate LANs, with perhaps a router between them."""

import random

import pytest

from densecast.formats.topology import Cable, Site, Topology
from densecast.simulation import replay
from tests import router
from tests.emulator.hosts import ALLOW
from tests.rig import GROUP, GROUP6, ports

TWO_LANS = Topology("two", [Site(str(n)) for n in range(1, 5)], [Cable(1, 2), Cable(3, 4)])


@pytest.fixture
def site(make_rig):
    """A source and a viewer at s1, a router's legs at s2 and s3, and a viewer at s4."""
    channels = [{"group": group, "rate": "1Mbit"} for group in ("224.0.0.0/4", "ff00::/8")]
    rig = make_rig(TWO_LANS, [1, 1, 2, 3, 4], channels=channels, links={"capacity": "10Mbit"})
    return rig, *rig.hosts


def test_the_controller_carries_nothing_from_one_lan_to_the_other(site):
    rig, source, near, leg, _, far = site
    rig.put(far, far.broadcast())
    assert set(rig.copies(source, source.datagram(far.address))) == ports(near, leg)
    assert set(rig.copies(leg, router.hello(leg.mac, leg.address))) == ports(source, near)


def routed(leg, source, group=GROUP):
    """A source's datagram, as a router forwards it."""
    frame = source.datagram(group)
    return frame[:6] + leg.mac + frame[12:]


def statuses(rig):
    return [request.status for request in rig.ledger.requests()]


@pytest.mark.parametrize("group", [GROUP, GROUP6])
@pytest.mark.parametrize("names_source", [False, True])
def test_a_routed_copy_reaches_the_far_lan(site, group, names_source):
    rig, source, near, inward, outward, far = site
    named = ALLOW, group, source.address_for(group)
    for host in (near, inward, far):
        rig.put(host, host.report(named) if names_source else host.join(group))
    for then in (lambda: rig.wait(1), rig.restart, rig.reload, lambda: None):
        assert rig.copies(source, source.datagram(group)) == {near.port: 1, inward.port: 1}
        assert rig.copies(outward, routed(outward, source, group)) == {far.port: 1}
        then()
    assert rig.network.receivers(outward, routed(outward, source, group)) == {far.port: 1}
    assert (statuses(rig), rig.ledger.totals(rig.now).requests) == (["admitted"] * 3, 3)
    rig.put(far, routed(far, source, group))
    assert rig.dropped["duplicate_source"] == 1
    rig.crash()
    assert replay.verify(rig.service.store.path).different == 0


def test_each_leg_of_a_router_hears_only_of_its_own_lan(site):
    rig, _, _, inward, outward, far = site
    for leg in (inward, outward):
        rig.put(leg, router.query(leg.mac, leg.address))
    rig.join(far)
    rig.wait(2)
    assert {port for port, f in rig.network.handed_out if router.records_in(f)} == ports(outward)


@pytest.mark.parametrize("was_routed", [False, True])
def test_a_cable_makes_one_lan_of_two(site, was_routed):
    rig, source, _, _, outward, far = site
    rig.send(source)
    rig.join(far)
    if was_routed:
        rig.put(outward, routed(outward, source))
    ends = [rig.network.add_port(switch) for switch in (2, 3)]
    rig.network.peers |= dict(zip(ends, reversed(ends)))
    rig.network.set_up(ends[0], True)
    rig.wait(2)
    assert rig.copies(source, source.datagram(GROUP)) == {far.port: 1}
    assert rig.copies(outward, routed(outward, source)) == {}


def test_a_network_that_has_split_stays_one_lan_and_heals(make_rig):
    rig = make_rig("linear:2", [1, 2, 2])
    source, early, late = rig.hosts
    rig.send(source)
    rig.join(early)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.wait(1)
    rig.restart()
    rig.join(late)
    assert rig.copies(late, routed(late, source)) == {}
    assert statuses(rig) == ["interrupted", "waiting"]
    rig.network.set_up(rig.cable(1, 2), True)
    rig.wait(2)
    assert rig.reached(source) == ports(early, late)


@pytest.mark.parametrize("seed", range(3))
def test_in_any_history_each_lan_serves_the_members_that_its_cable_reaches(site, seed):
    rig, source, _, inward, outward, far = site
    rng, members, cables = random.Random(seed), set(), {}
    legs = {inward: (source, rig.cable(1, 2)), far: (outward, rig.cable(3, 4))}
    for _ in range(20):
        viewer, step = rng.choice(list(legs)), rng.choice(["member", "member", "cable", "restart"])
        if step == "member":
            members ^= {viewer}
            (rig.join if viewer in members else rig.leave)(viewer)
        elif step == "cable":
            cables[viewer] = not cables.get(viewer, True)
            rig.network.set_up(legs[viewer][1], cables[viewer])
        else:
            rig.restart()
        for _ in range(3):
            copies = [rig.copies(leg, routed(leg, source)) for leg, _ in legs.values()]
            rig.wait(1.2)
        assert copies == [{h.port: 1} if h in members and cables.get(h, True) else {} for h in legs]
