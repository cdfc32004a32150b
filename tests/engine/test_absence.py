"""A switch that has lost its controller still forwards, and only what is seen to fail is gone."""

from collections import Counter

import pytest

from tests.rig import ports

CORNERS = [(1, 2), (2, 3), (3, 1)]


def assert_each_broadcast_arrives_once(rig, senders):
    for sender in senders:
        assert rig.copies(sender, sender.broadcast()) == Counter(ports(*rig.hosts) - {sender.port})


@pytest.fixture
def triangle(make_rig):
    rig = make_rig("ring:3", [1, 2, 3])
    assert_each_broadcast_arrives_once(rig, rig.hosts)
    return rig


def flap(rig, cable, meanwhile=lambda: None):
    rig.network.set_up(cable, False)
    rig.wait(1)
    meanwhile()
    rig.network.set_up(cable, True)
    rig.wait(3)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("ends", CORNERS)
@pytest.mark.parametrize("away", [1, 2, 3])
def test_a_link_that_flaps_beside_an_absent_switch_starts_no_storm(triangle, away, ends, restarts):
    triangle.disconnect(away)
    triangle.wait(5)
    flap(triangle, triangle.cable(*ends), lambda: restarts and triangle.restart(without=[away]))
    assert_each_broadcast_arrives_once(triangle, triangle.hosts)
    triangle.connect(away)
    triangle.wait(2)
    assert_each_broadcast_arrives_once(triangle, triangle.hosts)
    assert len(triangle.ledger.network.links) == 6


def test_a_new_cable_to_a_port_on_which_an_absent_switch_floods_starts_no_storm(make_rig):
    rig = make_rig("linear:3", [1, 2, 3])
    far = rig.network.add_port(3)
    rig.network.set_up(far, True)
    rig.wait(1)
    for host in rig.hosts:
        rig.put(host, host.broadcast())
    rig.disconnect(3)
    near = rig.network.add_port(1)
    rig.network.peers |= {near: far, far: near}
    rig.network.set_up(near, True)
    rig.wait(3)
    assert_each_broadcast_arrives_once(rig, rig.hosts)
    rig.connect(3)
    rig.wait(3)
    assert_each_broadcast_arrives_once(rig, rig.hosts)
    assert {near, far} <= rig.ledger.network.links.keys()


@pytest.mark.parametrize("away", [[1], [2], [3], [1, 2], [1, 2, 3]])
def test_unicast_and_a_stream_that_pauses_outlast_a_long_absence(make_rig, away):
    rig = make_rig("linear:3", [1, 3], links={"capacity": "2Mbit"}, source_timeout=30)
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.unicast(source, viewer, 0)
    rig.unicast(viewer, source, 0)
    for switch in away:
        rig.disconnect(switch)
    rig.send(source, rate_bps=0)
    rig.wait(8)
    rig.send(source)
    rig.wait(310 if away == [2] else 10)
    assert rig.reached(source) == ports(viewer)
    for one, other in (rig.hosts, rig.hosts[::-1]):
        assert rig.copies(one, one.datagram(other.address)) == {other.port: 1}


@pytest.mark.parametrize("away", [2, 4])
def test_new_unicast_goes_round_an_absent_switch(make_rig, away):
    rig = make_rig("ring:4", [1, 3])
    one, other = rig.hosts
    rig.disconnect(away)
    rig.unicast(one, other, 0)
    rig.put(one, one.datagram(other.address))
    assert rig.network.receivers(one, one.datagram(other.address)) == {other.port: 1}


def test_an_absent_switch_that_stops_forwarding_loses_even_its_idle_links(triangle):
    triangle.disconnect(1)
    triangle.wait(10)
    triangle.network.severed = {triangle.cable(2, 1), triangle.cable(3, 1)}
    triangle.wait(5)
    _, two, three = triangle.hosts
    assert triangle.copies(two, two.broadcast()) == {three.port: 1}
    triangle.wait(302)
    assert 1 not in triangle.engine.view.switches


def change_id(rig, old, new):
    """Give a switch another datapath id, and return the rig's hosts with their new ports."""

    def moved(port):
        return port._replace(switch=new) if port.switch == old else port

    rig.disconnect(old)
    rig.switches[new] = rig.switches.pop(old)
    rig.switches[new].id = new
    rig.network.peers = {moved(tail): moved(head) for tail, head in rig.network.peers.items()}
    rig.streams.clear()
    rig.silence(*[host for host in rig.hosts if host.port.switch == old])
    return [host._replace(port=moved(host.port)) for host in rig.hosts]


@pytest.mark.parametrize("same_ports", [True, False], ids=["same MACs", "other MACs"])
@pytest.mark.parametrize("renamed", [1, 2, 3])
def test_a_switch_that_takes_another_id_serves_its_viewers_again_within_10_s(
    make_rig, renamed, same_ports
):
    rig = make_rig("linear:3", [1, 3], links={"capacity": "1.5Mbit"})
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    source, viewer = change_id(rig, renamed, 99)
    rig.switches[99].serial = renamed if same_ports else 99
    rig.connect(99)
    rig.send(source)
    rig.join(viewer)
    rig.wait(10)
    assert rig.reached(source) == ports(viewer)


def test_unicast_takes_the_short_way_again_once_an_absent_switch_is_back(make_rig):
    rig = make_rig("ring:5", [1, 3])
    one, other = rig.hosts
    frame = one.datagram(other.address)
    rig.disconnect(2)
    rig.unicast(one, other, 0)
    assert rig.cable(1, 5) in rig.network.carry(one.port, frame, punts=False)
    rig.connect(2)
    rig.wait(0.5)
    assert rig.cable(1, 2) in rig.network.carry(one.port, frame, punts=False)
