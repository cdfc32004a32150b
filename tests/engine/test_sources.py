"""Sources as they really behave: too fast, changing, silent, or sending a single datagram."""

import pytest

from tests.rig import GROUP, ports


def test_a_sender_over_its_declared_rate_is_held_to_it(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source, rate_bps=5_000_000)
    rig.join(viewer)
    rig.wait(2)
    assert 1_000_000 <= rig.received_bps(4)[source, GROUP, viewer.port] <= 1_150_000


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
