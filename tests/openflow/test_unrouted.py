"""Unicast between known hosts that have not talked, with a controller and with none."""

from itertools import permutations

import pytest

from densecast.network.probes import CONTROLLER_MAC
from densecast.openflow.pipeline.tables import DESTINATIONS
from tests.emulator.frames import tagged
from tests.openflow.test_lesser import LESSER, lesser
from tests.store.test_upgrade import THIRD, upgraded


def introduced(rig, hosts=()):
    for host in hosts or rig.hosts:
        rig.put(host, host.broadcast())
    return rig


def arrivals(rig, sender, receiver):
    """What the tables alone deliver of a datagram."""
    return rig.network.deliveries(sender, sender.datagram(receiver.address))


def assert_all_can_talk(rig, hosts):
    for sender, receiver in permutations(hosts, 2):
        as_sent = sender.on(receiver.vlan).datagram(receiver.address)
        assert arrivals(rig, sender, receiver) == [(receiver.port, as_sent)]
        assert rig.network.receivers(sender, sender.arp_reply(receiver)) == {receiver.port: 1}


def test_the_tables_deliver_it_once_whichever_routes_there_are(make_rig):
    rig = introduced(make_rig("ring:5", [1, 1, 2, 3, 4, 5]))
    for sender, receiver in list(permutations(rig.hosts, 2))[::4]:
        assert_all_can_talk(rig, rig.hosts)
        assert rig.copies(sender, sender.datagram(receiver.address)) == {receiver.port: 1}


def test_a_host_takes_no_flow_in_other_switches(make_rig):
    rig = make_rig("ring:4", [1, 1, 2])
    before = [rig.switches[n].pipeline.contents() for n in (3, 4)]
    assert_all_can_talk(introduced(rig), rig.hosts)
    assert [rig.switches[n].pipeline.contents() for n in (3, 4)] == before


@pytest.mark.parametrize("ids", [(10, 20), (1, 4094)])
def test_it_stays_in_its_vlan_whatever_tag_a_host_gives_it(make_rig, ids):
    vlans = [
        {"id": id, "untagged": [{"switch": n, "port": 3}], "tagged": [{"switch": 3, "port": 3}]}
        for n, id in enumerate(ids, 1)
    ]
    rig = make_rig("ring:3", [1, 2, 3, 1, 2], vlans=vlans)
    first, second, both, *plain = rig.hosts
    segments = [first, both.on(ids[0])], [second, both.on(ids[1])], plain
    for hosts in segments:
        assert_all_can_talk(introduced(rig, hosts), hosts)
    for sender, receiver in permutations([first, second, plain[0]], 2):
        frame = sender.datagram(receiver.address)
        as_controller = frame[:6] + CONTROLLER_MAC + frame[12:]
        as_probe = frame[:12] + b"\x88\xcc" + frame[14:]
        assert receiver.port not in rig.network.receivers(sender, frame)
        for stamp in rig.engine.forwarding.plan(1).stamps.values():
            for each in (frame, as_controller, as_probe):
                assert not rig.network.receivers(sender, tagged(each, stamp))


def test_a_new_vlan_gets_nothing_of_another_from_a_switch_that_is_away(make_rig):
    vlans = [{"id": 20, "untagged": [{"switch": n, "port": 2} for n in (1, 2)]}]
    rig = introduced(make_rig("linear:2", [1, 2, 1], vlans=vlans))
    sender, receiver, newcomer = rig.hosts
    rig.disconnect(2)
    rig.reload(vlans=[*vlans, {"id": 10, "untagged": [{"switch": 1, "port": 3}]}])
    assert_all_can_talk(introduced(rig, [newcomer]), [sender, receiver])
    assert not arrivals(rig, newcomer, receiver)


def test_it_keeps_off_a_drained_cable(make_rig):
    rig = introduced(make_rig("ring:4", [1, 2, 3, 4]))
    cable, maintenance = rig.cable(1, 2), rig.engine.maintenance
    maintenance.set_drain(maintenance.part_called("1", cable.number), True)
    rig.wait(1)
    with rig.unseen_failure(cable):
        assert_all_can_talk(rig, rig.hosts)


def test_a_bonded_server_sends_by_any_member_and_receives_by_one(make_rig):
    rig = introduced(make_rig("linear:2", [1, 2, 1], bonds=[{"switch": 1, "ports": [2, 3]}]))
    server, client, spare = rig.hosts
    for leg in (server, server._replace(port=spare.port)):
        assert [port for port, _ in arrivals(rig, leg, client)] == [client.port]
    rig.network.set_up(server.port, False)
    rig.wait(0.1)
    assert [port for port, _ in arrivals(rig, client, server)] == [spare.port]


def test_a_flood_to_an_unknown_address_takes_a_tenth_of_a_link(make_rig):
    rig = introduced(make_rig("linear:2", [1, 2], links={"capacity": "4Mbit"}))
    rig.send(rig.hosts[0], "10.9.9.9", 3_000_000)
    rig.wait(2)
    assert 8 * rig.network.state(rig.cable(1, 2)).sent / 2 == pytest.approx(400_000, rel=0.3)


@pytest.mark.parametrize("name", ["no metadata", "one output", "two buckets", "all at once"])
def test_lesser_switches_carry_it_too(make_rig, name):
    rig = introduced(make_rig("ring:4", [1, 2, 3, 4], lesser(**LESSER[name][0])))
    assert_all_can_talk(rig, rig.hosts)


@pytest.mark.parametrize(
    "traits", [{"tables": 5}, {"room": {DESTINATIONS: 8}}], ids=["five tables", "a full table"]
)
def test_the_controller_stands_in_for_a_switch_that_cannot_carry_it(make_rig, traits):
    rig = introduced(make_rig("linear:4", [1, 2, 3, 4], lesser(3, **traits)))
    assert_all_can_talk(rig, rig.hosts[:2])
    for sender, receiver in [*permutations(rig.hosts, 2)] * 2:
        assert rig.copies(sender, sender.datagram(receiver.address)) == {receiver.port: 1}


def test_nothing_is_stamped_beside_switches_that_cannot_match_tags(make_rig):
    rig = introduced(make_rig("ring:5", [1, 2, 3, 4, 5], lesser(3, 4, **LESSER["no VLANs"][0])))
    for sender, receiver in permutations(rig.hosts, 2):
        frame = sender.datagram(receiver.address)
        assert rig.copies(sender, frame) == {receiver.port: 1}
        assert arrivals(rig, sender, receiver) == [(receiver.port, frame)]


def test_hosts_that_the_last_release_knew_can_talk_after_the_upgrade(make_rig):
    rig = upgraded(make_rig, THIRD)
    assert_all_can_talk(rig, rig.hosts[:6])
