"""A server sends by any port of its bond, and gets each frame once, by a port that works."""

import logging

import pytest

from tests.emulator.frames import headers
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
    for leg in reversed(legs):
        assert [rig.copies(client, frame) for frame in frames] == [{leg.port: 1}] * 3
        rig.network.set_up(leg.port, False)
        rig.wait(0.1)


def watching(bonded):
    """Have the server join by its first member. Returns what says where its frames arrive."""
    rig, legs, client = bonded
    rig.send(client)
    rig.join(legs[0])
    frames = client.broadcast(), client.datagram(legs[0].address), client.datagram(GROUP)
    return lambda: {port for frame in frames for port in rig.copies(client, frame)}


def test_a_server_is_not_sent_back_to_a_member_that_returns(bonded):
    rig, (first, second), _ = bonded
    reached = watching(bonded)
    rig.network.memberships.note(second.join(GROUP))
    for up in (False, True):
        rig.network.set_up(first.port, up)
        rig.wait(1)
    itself = first._replace(address="169.254.0.9")
    for _ in range(3):
        rig.put(itself, itself.broadcast())
        rig.wait(1)
        assert reached() == ports(second)
    rig.restart()
    assert reached() == ports(second)


@pytest.mark.parametrize("sign", ["ARP", "RARP", "report"])
def test_a_server_that_turns_by_itself_is_followed(bonded, sign):
    rig, legs, _ = bonded
    reached = watching(bonded)
    for leg in (legs[1], legs[0], legs[1]):
        arp = leg.broadcast()
        signs = {"ARP": arp, "RARP": arp[:12] + b"\x80\x35" + arp[14:], "report": leg.join(GROUP)}
        rig.network.memberships.note(leg.join(GROUP))
        rig.put(leg, signs[sign])
        assert reached() == ports(leg)
        rig.wait(1.1)


def test_a_server_that_turns_without_a_word_is_asked_for(bonded):
    rig, (first, second), client = bonded
    rig.put(first, first.broadcast())
    rig.unicast(first, client, 0)
    rig.wait(2)
    rig.network.handed_out.clear()
    rig.send(second, client.address, 10_000)
    rig.wait(2.5)
    asked = {port for port, f in rig.network.handed_out if headers(f).get("arp_tpa") == 0x0A000001}
    assert second.port in asked


def test_a_server_that_was_never_heard_gets_broadcasts_by_every_member(bonded):
    rig, legs, client = bonded
    for _ in range(2):
        assert rig.copies(client, client.broadcast()) == {leg.port: 1 for leg in legs}


def test_an_address_that_alternates_between_two_ports_is_reported(make_rig, caplog):
    caplog.set_level(logging.INFO, "densecast")
    rig, legs, _ = make(make_rig)
    for leg in legs * 3:
        rig.put(leg, leg.broadcast())
        rig.wait(1.1)
    assert (
        caplog.text.count("ports 2 and 3 of s1; if they are one bond, list them under bonds") == 1
    )
