"""Switches that no cable joins are separate LANs, with perhaps a router between them."""

import pytest

from densecast.formats.topology import Cable, Site, Topology
from tests import router
from tests.rig import ports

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
