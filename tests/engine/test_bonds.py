"""A server sends by any port of its bond, and gets each frame once, by a port that works."""

import logging

import pytest

from tests.rig import GROUP, ports

BOND = [{"switch": 1, "ports": [2, 3]}]


def make(make_rig, **settings):
    """A server on ports 2 and 3 of s1, as seen from each, and a client on s2."""
    rig = make_rig("linear:2", [1, 1, 2], **settings)
    server, spare, client = rig.hosts
    return rig, (server, server._replace(port=spare.port)), client


@pytest.fixture(params=["at the start", "by a reload", "in a VLAN"])
def bonded(request, make_rig):
    if request.param == "in a VLAN":
        members = [{"switch": 1, "port": 2}, {"switch": 2, "port": 2}]
        return make(make_rig, bonds=BOND, vlans=[{"id": 10, "untagged": members}])
    rig, legs, client = make(make_rig, bonds=BOND if request.param == "at the start" else [])
    rig.reload(bonds=BOND)
    return rig, legs, client


def test_frames_from_every_member_arrive_and_none_comes_back(bonded):
    rig, legs, client = bonded
    rig.put(client, client.broadcast())
    for leg in legs * 3:
        for frame in (leg.broadcast(), leg.datagram(client.address)):
            assert rig.copies(leg, frame) == {client.port: 1}
    for leg in legs:
        assert rig.network.receivers(leg, leg.datagram(client.address)) == {client.port: 1}
    assert rig.refusals() == []


def test_a_stream_may_come_by_any_member(bonded):
    rig, legs, client = bonded
    rig.send(legs[1])
    rig.join(client)
    assert rig.received_bps(8)[legs[1], GROUP, client.port] == pytest.approx(1e6)
    assert [rig.reached(leg) for leg in legs] == [ports(client)] * 2
    assert not any(channel.idle for channel in rig.ledger.channels.values())


def test_the_server_gets_each_frame_once_also_when_a_member_fails(bonded):
    rig, legs, client = bonded
    rig.send(client)
    rig.join(legs[1])
    frames = client.broadcast(), client.datagram(legs[0].address), client.datagram(GROUP)
    for leg in legs:
        assert [rig.copies(client, frame) for frame in frames] == [{leg.port: 1}] * 3
        rig.network.set_up(leg.port, False)
        rig.wait(0.1)


def test_an_address_that_alternates_between_two_ports_is_reported(make_rig, caplog):
    caplog.set_level(logging.INFO, "densecast")
    rig, legs, _ = make(make_rig)
    for leg in legs * 3:
        rig.put(leg, leg.broadcast())
        rig.wait(1.1)
    assert (
        caplog.text.count("ports 2 and 3 of s1; if they are one bond, list them under bonds") == 1
    )
