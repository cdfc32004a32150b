"""Whatever has happened to a network, every question has an answer."""

import random

import pytest

from tests.orders import block, drain

GROUPS = ("239.1.0.1", "239.1.0.2", "232.1.1.1", "ff05::1234")
SETTINGS = {
    "channels": [
        {"group": GROUPS[0], "name": "News", "rate": "1Mbit", "protect": True, "max_hops": 2},
        {"group": GROUPS[1], "priority": 1, "receivers": "10.0.0.0/30"},
        {"group": "ff05::/16", "name": "Six", "rate": "500kbit"},
    ],
    "links": {
        "capacity": "2Mbit",
        "ports": [{"switch": switch, "port": 3, "capacity": "1.5Mbit"} for switch in (1, 2)],
    },
    "routers": {"ports": [{"switch": 4, "port": 3}]},
    "source_timeout": 5,
}


def something_happens(rig, draw):
    host, group, switch = draw.choice(rig.hosts), draw.choice(GROUPS), draw.randint(1, 4)
    port = draw.choice([*rig.network.peers, host.port])
    draw.choice(
        [
            *[lambda: rig.join(host, group)] * 4,
            *[lambda: rig.send(host, group, draw.choice([9_000, 1_000_000, 3_000_000]))] * 2,
            lambda: rig.leave(host, group),
            rig.streams.clear,
            lambda: rig.network.set_up(port, not rig.network.state(port).up),
            lambda: (rig.disconnect if switch in rig.datapaths else rig.connect)(switch),
            rig.restart,
            lambda: drain(rig, f"s{switch}"),
            lambda: block(rig, host.address, group),
        ]
    )()
    rig.wait(draw.choice([0.1, 0.1, 2]))


@pytest.mark.parametrize("seed", range(3))
def test_every_host_and_group_can_be_explained_at_every_step(make_site, seed):
    site, draw = make_site("ring:4", [1, 2, 3, 4], **SETTINGS), random.Random(seed)
    hosts = [address for host in site.rig.hosts for address in (host.address, host.address6)]
    for _ in range(30):
        something_happens(site.rig, draw)
        for about in ("", "Six", *hosts, *GROUPS, "s1", "s1:1", "s2:3", "s4:3"):
            assert site.explain(about)
        for route in ("summary", "topology", "members", "/metrics"):
            assert site.ask(route).status_code == 200
