"""Joins, leaves, load, failures, switch errors and restarts in any order, on emulated switches."""

import struct
import tempfile
from collections import Counter
from pathlib import Path

import networkx as nx
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from densecast.evaluation import replay
from densecast.evaluation.topology import Cable, Site, Topology
from densecast.ledger.events import ChannelId
from densecast.openflow import layout, messages
from densecast.openflow.connection import Packed, pack
from emulation.pipeline import Pipeline
from emulation.switch import Switch
from tests.rig import Rig, worth

CABLES = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 5), (2, 3)]
TOPOLOGY = Topology("mesh", [Site(str(n)) for n in range(1, 6)], [Cable(*c) for c in CABLES])
GROUPS = ["239.1.0.1", "239.1.0.2", "239.1.0.3", "239.1.0.4"]
CAPACITY_BPS, RATE_BPS = 2_000_000, 1_000_000

receivers = st.integers(2, 8)
groups = st.sampled_from(GROUPS)
switches = st.integers(1, 5)
cables = st.integers(0, len(CABLES) - 1)


class Controller(RuleBasedStateMachine):
    @initialize(
        policy=st.sampled_from(["cascade", "cascade", "greedy", "shortest-path", "threshold"]),
        density=st.sampled_from(["auto", 0.3, 1]),
        seed=st.integers(0, 5),
        joins=st.lists(st.tuples(receivers, groups), min_size=4, max_size=12),
    )
    def start(self, policy, density, seed, joins):
        self.folder = tempfile.TemporaryDirectory()
        self.rig = rig = Rig(
            Path(self.folder.name),
            TOPOLOGY,
            at=[1, 3, 1, 2, 3, 4, 4, 5, 5],
            admission={"policy": policy, "density": density, "seed": seed},
            subscribers=worth(1, 1, 1, 3, 0.5, 10, 1, 2, 6),
        )
        self.senders = dict(zip(GROUPS, [rig.hosts[0]] * 3 + [rig.hosts[1]]))
        self.members = set()
        self.wires = [a for a, _, _ in TOPOLOGY.wiring()]
        for group, sender in self.senders.items():
            rig.send(sender, group)
        for host, group in joins:
            self.join(host, group)

    def teardown(self):
        if hasattr(self, "rig"):
            self.rig.crash()
            assert replay.verify(self.rig.service.store.path).different == 0
            self.folder.cleanup()

    @rule(host=receivers, group=groups)
    def join(self, host, group):
        self.members.add((self.rig.hosts[host], group))
        self.rig.join(self.rig.hosts[host], group)

    @rule(choice=st.integers(0, 99))
    def leave(self, choice):
        if self.members:
            host, group = sorted(self.members)[choice % len(self.members)]
            self.members.remove((host, group))
            self.rig.leave(host, group)
            if self.rig.now < self.rig.service.started + 2:
                self.rig.wait(
                    2.2
                )  # Until its first query is answered, a querier lets leaves linger.

    @rule(ends=st.sampled_from([(2, 5), (3, 4), (7, 2)]), rate_bps=st.sampled_from([0, 9e5, 2e6]))
    def change_load(self, ends, rate_bps):
        self.rig.unicast(*(self.rig.hosts[end] for end in ends), rate_bps)
        self.rig.wait(5)

    @rule(cable=cables)
    def fail_or_restore_a_link(self, cable):
        network = self.rig.network
        network.set_up(self.wires[cable], not network.state(self.wires[cable]).up)
        self.rig.wait(0.6)

    @rule(cable=cables)
    def sever_or_mend_a_link_silently(self, cable):
        network = self.rig.network
        if network.state(self.wires[cable]).up:
            network.severed ^= {self.wires[cable], network.peers[self.wires[cable]]}
            self.rig.wait(7)

    @rule(
        switch=switches,
        kind=st.sampled_from([layout.CHANNELS, "group"]),
        host=receivers,
        group=groups,
    )
    def join_while_a_table_is_full(self, switch, kind, host, group):
        self.rig.switches[switch].pipeline.room[kind] = 1
        self.join(host, group)
        self.rig.switches[switch].pipeline.room.clear()

    @rule(switch=switches, reboots=st.booleans())
    def reconnect(self, switch, reboots):
        self.rig.disconnect(switch)
        if reboots:
            self.rig.switches[switch].pipeline = Pipeline()
        self.rig.connect(switch)
        self.rig.settle()

    @rule(host=receivers, group=groups, rounds=st.integers(1, 3))
    def crash_in_the_middle_of_a_join(self, host, group, rounds):
        rig, host = self.rig, self.rig.hosts[host]
        self.members.add((host, group))
        rig.network.carry(host.port, host.join(group))
        for _ in range(rounds):
            rig.exchange()
        before = rig.ledger.totals(rig.now)
        rig.restart()
        after = rig.ledger.totals(rig.now)
        assert (after.requests, round(after.revenue, 9)) == (
            before.requests,
            round(before.revenue, 9),
        )

    @rule()
    def let_time_pass(self):
        self.rig.wait(2)

    @invariant()
    def each_member_is_one_request(self):
        requests = [(*r.receiver, r.channel.group) for r in self.rig.ledger.requests()]
        assert sorted(requests) == sorted((*host[:2], group) for host, group in self.members)

    @invariant()
    def trees_reach_exactly_their_admitted_receivers(self):
        for group, sender in self.senders.items():
            channel = self.rig.ledger.channels[ChannelId(sender.address, group)]
            assert not channel.policy.edges or nx.is_arborescence(nx.DiGraph(channel.policy.edges))
            admitted = {
                r.receiver.port for r in channel.requests.values() if r.status == "admitted"
            }
            assert self.rig.reached(sender, group) == admitted

    @invariant()
    def reservations_are_the_sum_of_the_trees_and_fit(self):
        network, carried_bps = self.rig.network, Counter()
        for group, sender in self.senders.items():
            copies = network.carry(sender.port, sender.datagram(group), punts=False)
            carried_bps.update({port: RATE_BPS for port in copies if port in network.peers})
        links = self.rig.ledger.network.links
        assert carried_bps == +Counter({tail: link.reserved_bps for tail, link in links.items()})
        assert max(carried_bps.values(), default=0) <= CAPACITY_BPS

    @invariant()
    def tables_hold_what_is_wanted_and_nothing_else(self):
        engine = self.rig.engine.forwarding
        for id, switch in self.rig.switches.items():
            supports = self.rig.service.fabric.installer.tables[id].features
            entries = list(layout.base_entries(engine.plan(id), supports))
            for host in engine.hosts_at(id):
                entries += layout.host_entries(host, engine.host(id, host), supports)
            for number in engine.channels_at(id):
                entries += layout.hop_entries(number, engine.hops(number)[id], supports)
            fresh = Switch(id, None)
            for entry in entries:
                message = messages.write(self.rig.datapaths[id], entry, exists=False)
                kind, body = message if isinstance(message, Packed) else pack(message)
                fresh.inbox += struct.pack("!BBHI", 4, kind, 8 + len(body), 0) + body
                fresh.step()
            assert switch.pipeline.contents() == fresh.pipeline.contents()


TestController = Controller.TestCase
TestController.settings = settings(max_examples=25, stateful_step_count=25)
