"""Hosts that wait: what does not get them in, and what does."""

from tests.rig import ports, worth


def test_repeating_or_rejoining_buys_nothing(make_rig):
    rig = make_rig(
        "linear:4",
        [1, 2, 3, 4],
        admission={"density": 0.5, "gamma": 0.5},
        links={"capacity": "10Mbit", "pricing": "hops"},
        subscribers=worth(0.5, 1, 1.5),
    )
    _, viewer, neighbour, source = rig.hosts
    rig.send(source)
    for _ in range(4):
        for _ in range(3):
            rig.join(viewer)
            rig.wait(0.5)
            assert rig.reached(source) == set()
        rig.leave(viewer)
    rig.join(viewer)
    rig.join(neighbour)
    assert rig.reached(source) == ports(viewer, neighbour)


def test_with_no_way_round_a_host_waits_until_the_load_ends(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    rig.unicast(source, viewer, 1_900_000)
    rig.wait(5)
    rig.join(viewer)
    rig.wait(3)
    assert rig.reached(source) == set()
    del rig.streams[source, viewer.address]
    rig.wait(6)
    assert rig.reached(source) == ports(viewer)
