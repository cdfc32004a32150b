"""Absent switches, hangs, restarts and flapping links, several at once and in seeded order."""

import random
from collections import Counter

import pytest

from densecast.formats.topology import Cable, Site, Topology
from tests.rig import ports

CABLES = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 5), (1, 3)]
TOPOLOGY = Topology("mesh", [Site(str(n)) for n in range(1, 6)], [Cable(*c) for c in CABLES])
GROUPS = ["239.1.0.1", "239.1.0.2"]


class Run:
    """A rig, and what its hosts have joined. Each method named in `STEPS` is one disturbance."""

    def __init__(self, make_rig, seed):
        self.rng = random.Random(seed)
        self.rig = rig = make_rig(
            TOPOLOGY,
            [1, 4, 2, 3, 5],
            seed=seed,
            links={"capacity": "10Mbit"},
            igmp={"query_interval": 10, "query_response_interval": 2},
            source_timeout=30,
        )
        self.cables = [rig.cable(*ends) for ends in CABLES]
        self.senders, self.viewers = dict(zip(GROUPS, rig.hosts)), rig.hosts[2:]
        self.members, self.admitted = set(), {}
        for host in rig.hosts:
            rig.put(host, host.broadcast())
        for group, sender in self.senders.items():
            rig.send(sender, group)
        for _ in range(4):
            self.join_or_leave()

    def wait(self, seconds):
        for _ in range(round(seconds / 0.2)):
            self.rig.wait(0.2)
            self.check()

    def join_or_leave(self):
        host, group = member = self.rng.choice(self.viewers), self.rng.choice(GROUPS)
        (self.rig.leave if member in self.members else self.rig.join)(host, group)
        self.members ^= {member}
        self.admitted.pop(member, None)
        self.wait(3)

    def lose_or_regain_the_controller(self):
        switch = self.rng.randint(1, 5)
        (self.rig.disconnect if switch in self.rig.datapaths else self.rig.connect)(switch)
        self.wait(self.rng.choice([0.4, 6]))

    def fail_or_restore_a_link(self):
        network, cable = self.rig.network, self.rng.choice(self.cables)
        network.set_up(cable, not network.state(cable).up)
        self.wait(self.rng.choice([0.2, 2]))

    def flap_a_link(self):
        cable = self.rng.choice(self.cables)
        for up in (False, True):
            self.rig.network.set_up(cable, up)
            self.wait(self.rng.choice([0.2, 1]))

    def pause_a_source(self):
        group = self.rng.choice(GROUPS)
        for rate_bps in (0, 1_000_000):
            self.rig.send(self.senders[group], group, rate_bps)
            self.wait(1 if rate_bps else 7)

    def hang(self):
        self.rig.hang(self.rng.choice([3, 40]))
        self.wait(2)

    def restart(self):
        self.rig.restart(without=self.rig.switches.keys() - self.rig.datapaths.keys())
        self.wait(1)

    def check(self):
        """No frame loops or comes twice, and nobody's request has ended without a leave."""
        rig = self.rig
        for host in rig.hosts:
            assert set(rig.copies(host, host.broadcast()).values()) <= {1}
        for group, sender in self.senders.items():
            rig.reached(sender, group)
        requests = {(r.receiver.port, r.channel.group): r for r in rig.ledger.requests()}
        for host, group in self.members:
            if (request := requests.get((host.port, group))) and request.promised:
                self.admitted.setdefault((host, group), request.arrived)
        for (host, group), arrived in self.admitted.items():
            assert requests[host.port, group].arrived == arrived

    def recover(self):
        for cable in self.cables:
            self.rig.network.set_up(cable, True)
        for switch in self.rig.switches.keys() - self.rig.datapaths.keys():
            self.rig.connect(switch)
        self.wait(15)


STEPS = {
    Run.join_or_leave: 2,
    Run.lose_or_regain_the_controller: 4,
    Run.fail_or_restore_a_link: 2,
    Run.flap_a_link: 4,
    Run.pause_a_source: 1,
    Run.hang: 1,
    Run.restart: 1,
}


@pytest.mark.parametrize("seed", range(6))
def test_no_frame_loops_and_only_a_leave_ends_a_viewer(make_rig, seed):
    run = Run(make_rig, seed)
    for step in run.rng.choices(list(STEPS), list(STEPS.values()), k=20):
        print(run.rig.now, step.__name__)
        step(run)
    run.recover()
    rig = run.rig
    for group, sender in run.senders.items():
        assert rig.reached(sender, group) == ports(*[h for h, g in run.members if g == group])
        assert rig.copies(sender, sender.broadcast()) == Counter(ports(*rig.hosts) - {sender.port})
