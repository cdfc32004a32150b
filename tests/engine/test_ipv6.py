"""MLD joins are requests like any other, and link-scope groups are not."""

from collections import Counter

import pytest

from tests.emulator.hosts import ALLOW, TO_EXCLUDE, V2, V3
from tests.rig import GROUP, GROUP6, ports

CHANNELS = [{"group": group, "rate": "1Mbit"} for group in ("239.0.0.0/8", "ff00::/8")]


@pytest.mark.parametrize("version", [V2, V3], ids=["MLDv1", "MLDv2"])
def test_only_a_member_gets_the_stream_until_it_leaves(make_rig, version):
    rig = make_rig("ring:3", [1, 2, 3], channels=CHANNELS)
    source, viewer, _ = rig.hosts
    rig.send(source, GROUP6)
    assert not rig.copies(viewer, viewer.join(GROUP6, version))
    assert rig.received_bps(1).keys() == {(source, GROUP6, viewer.port)}
    rig.put(viewer, viewer.leave(GROUP6, version))
    rig.wait(4)
    assert not rig.route(source, GROUP6)


def test_both_families_share_a_link(make_rig):
    rig = make_rig("linear:2", [1, 2], channels=CHANNELS, links={"capacity": "1.5Mbit"})
    source, viewer = rig.hosts
    for group in (GROUP, GROUP6):
        rig.send(source, group)
        rig.join(viewer, group)
    assert (rig.reached(source), rig.reached(source, GROUP6)) == (ports(viewer), set())
    rig.leave(viewer)
    rig.wait(2)
    assert (rig.reached(source), rig.reached(source, GROUP6)) == (set(), ports(viewer))


def test_a_source_specific_group_needs_its_source_named(make_rig):
    rig = make_rig("linear:2", [1, 2, 2], channels=CHANNELS)
    source, precise, vague = rig.hosts
    rig.send(source, "ff35::8000:1")
    rig.put(precise, precise.report((ALLOW, "ff35::8000:1", source.address6)))
    rig.put(vague, vague.report((TO_EXCLUDE, "ff35::8000:1")))
    assert rig.reached(source, "ff35::8000:1") == ports(precise)


@pytest.mark.parametrize("group", ["ff02::1", "ff02::1:2", "ff02::fb", "ff12::77", "ff32::8000:1"])
def test_a_link_scope_group_reaches_every_host_once_and_is_no_request(make_rig, group):
    rig = make_rig("fattree:4", [7, 8, 12, 20])
    first, *others = rig.hosts
    rig.join(others[0], group)
    for _ in range(2):
        assert rig.copies(first, first.datagram(group)) == Counter(ports(*others))
    assert not rig.ledger.channels


def test_a_subscribers_global_prefix_prices_its_link_local_reports(make_rig):
    subscribers = [{"hosts": "2001:db8::a00:2", "multiplier": 7}]
    rig = make_rig("linear:2", [1, 2], subscribers=subscribers)
    source, viewer = rig.hosts
    rig.send(source, GROUP6)
    rig.put(viewer, viewer.solicitation(source))
    rig.join(viewer, GROUP6)
    assert [request.revenue for request in rig.ledger.requests()] == [7]
