"""One MAC address at two ports, as VRRP's is: a stray frame does not silence it where it lives."""

import pytest

from tests.emulator.frames import ip_frame

VRRP = 112


def advert(router):
    return ip_frame(router.mac, router.address, "224.0.0.18", VRRP, bytes(20), 255)


@pytest.mark.parametrize("stray", ["report", "announcement"])
@pytest.mark.parametrize("mastery", ["always", "taken over long ago"])
def test_no_advert_of_the_master_is_lost_to_a_frame_from_the_backup(make_rig, stray, mastery):
    rig = make_rig("linear:2", [1, 2, 2])
    master, other, host = rig.hosts
    backup = master._replace(port=other.port)
    if mastery != "always":
        rig.put(backup, advert(backup))
        rig.wait(2)
    rig.put(master, advert(master))
    rig.wait(6)
    for _ in range(3):
        rig.put(
            backup, bytes(backup.join("224.0.0.18")) if stray == "report" else backup.broadcast()
        )
        for _ in range(12):
            assert rig.copies(master, advert(master)) == {backup.port: 1, host.port: 1}
            assert rig.copies(host, host.datagram(master.address)) == {master.port: 1}
            rig.wait(0.1)


def test_nor_to_a_report_of_the_master_that_it_has_just_replaced(make_rig):
    rig = make_rig("linear:2", [1, 2])
    master, other = rig.hosts
    old = master._replace(port=other.port)
    for router, seconds in ((old, 2), (master, 0.2)):
        rig.put(router, advert(router))
        rig.wait(seconds)
    rig.put(old, bytes(old.leave("224.0.0.18")))
    assert rig.copies(master, advert(master)) == {old.port: 1}


def test_a_backup_that_answers_queries_does_not_keep_taking_the_address(make_rig):
    rig = make_rig("linear:2", [1, 2, 2])
    master, other, host = rig.hosts
    rig.put(master, advert(master))
    rig.join(master._replace(port=other.port))
    arrivals = []
    for _ in range(15):
        rig.put(master, advert(master))
        rig.wait(1)
        arrivals += rig.copies(host, host.datagram(master.address))
    assert arrivals[-5:] == [master.port] * 5


def test_a_port_at_which_a_frame_only_circled_does_not_become_the_hosts_home(make_rig):
    rig = make_rig("linear:2", [1, 2, 2, 1])
    host, first, second, other = rig.hosts
    for place, seconds in ((host, 2), (first, 0), (second, 6), (second, 0)):
        rig.put(place, host.broadcast())
        rig.wait(seconds)
    assert rig.copies(host, host.broadcast())[other.port] == 1
