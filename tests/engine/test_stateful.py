"""Joins, leaves, load, failures, reloads and restarts in seeded order, with all features on."""

import random
from collections import Counter
from contextlib import suppress
from unittest.mock import patch

import pytest

from densecast.engine.membership.subscriptions import Denied, Wish
from densecast.formats.topology import Cable, Site, Topology
from densecast.ledger.events import ChannelId
from densecast.ledger.ledger import Ledger
from densecast.ledger.request import dearest_first
from densecast.openflow import backlog
from densecast.openflow.pipeline import tables
from densecast.openflow.wire import changes
from densecast.simulation import replay
from densecast.views.causes.facts import facts_of
from densecast.views.words import TimeOfDay
from tests import router
from tests.emulator.frames import tagged, vlan_of
from tests.emulator.hosts import V2
from tests.emulator.pipeline import ALL
from tests.emulator.switch import CHANGES, Switch
from tests.ledger.bench import check_trees, earnings
from tests.openflow.test_lesser import LESSER, lesser
from tests.restoring import assert_restores_alike
from tests.rig import GROUP, worth
from tests.views.test_usage import bill, earned

CABLES = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 5), (2, 3)]
TOPOLOGY = Topology("mesh", [Site(str(n)) for n in range(1, 6)], [Cable(*c) for c in CABLES])
GROUPS = ["239.1.0.1", "239.1.0.2", "ff05::1234"]
RATE_BPS = 1_000_000
TRAITS = [
    *[LESSER[name][0] for name in ("no cookies", "no metadata", "five tables", "plain meters")],
    *[LESSER[name][0] for name in ("low ids only", "one output", "two buckets", "no rewriting")],
    {"group_types": {ALL}},
]


def at(host):
    return {"switch": host.port.switch, "port": host.port.number}


def reporter(host, group):
    return host.link_local if ":" in group else host.address


class Run:
    """A rig, and what its hosts have done. Each method named in `STEPS` is one thing that happens.

    `vlans` gives the VLAN of each host, on each tag that it uses. Seeds take turns to list them.
    In two runs of three, two switches are lesser ones.
    """

    def __init__(self, make_rig, seed):
        self.rng = rng = random.Random(seed)
        self.members, self.vlans = set(), {}
        self.tables_were_full = self.entries_were_lost = False
        self.has_lesser_switches = seed % 3 > 0

        def prepare(rig):
            hosts = rig.hosts
            for switch in rng.sample(range(1, 6), 2 * self.has_lesser_switches):
                lesser(switch, **rng.choice(TRAITS))(rig)
            if seed % 2:
                access, trunks = hosts[::3], [host for host in hosts if host not in hosts[::3]]
                listed = [{"id": id, "tagged": list(map(at, trunks))} for id in (10, 20)]
                listed[0]["untagged"] = list(map(at, access))
                rig.configure(vlans=listed)
                self.vlans |= dict.fromkeys(access, 10)
                self.vlans |= {host.on(id): id for host in trunks for id in (10, 20)}
            else:
                self.vlans |= {host.on(id): id for host in hosts for id in (0, 10)}

        policy = rng.choice(["cascade", "cascade", "greedy", "shortest-path", "threshold"])
        self.rig = rig = make_rig(
            TOPOLOGY,
            [1, 3, 1, 2, 3, 4, 4, 5, 5],
            prepare,
            seed,
            admission={"policy": policy, "density": rng.choice(["auto", 0.3, 1]), "seed": seed},
            subscribers=worth(1, 1, 1, 3, 0.5, 10, 1, 2, 6),
            channels=self.draw_channels(),
            links={"capacity": rng.choice(["2Mbit", "3.5Mbit", "20Mbit"])},
            source_timeout=3600,
            igmp={"immediate_leave": "always" if seed % 3 == 2 else True},
        )
        self.cables = [a for a, _, _ in TOPOLOGY.wiring()]
        senders = [host for host in self.vlans if host.on(0) in rig.hosts[:2]]
        self.viewers = [host for host in self.vlans if host not in senders]
        self.streams = rng.sample([(host, group) for host in senders for group in GROUPS], 6)
        self.downloads = []
        for sender, group in self.streams:
            rig.send(sender, group)
        for _ in range(10):
            self.join()

    def draw_channels(self):
        rng = self.rng
        bounds = [{}, {}, {}, {"max_hops": 2}, {"max_hops": 3}, {"max_delay": "5ms"}]
        return [
            {"group": group, "rate": "1Mbit", "priority": rng.randrange(2)}
            | {"protect": rng.random() < 0.7, **rng.choice(bounds)}
            for group in GROUPS
        ]

    def join(self):
        member = self.rng.choice(self.viewers), self.rng.choice(GROUPS)
        self.members.add(member)
        self.rig.join(*member)

    def leave(self):
        if self.members:
            member = self.rng.choice(sorted(self.members))
            self.members.remove(member)
            self.rig.leave(*member)
            if self.rig.engine.view.blocks or member[0].port in self.ports_with_requests(*member):
                self.rig.wait(2.3)  # The querier first asks whether anybody else wants it.

    def change_load(self):
        sender = self.rng.choice(self.viewers)
        peers = [h for h in self.viewers if self.vlans[h] == self.vlans[sender] and h != sender]
        self.downloads.append((sender, self.rng.choice(peers)))
        for pair in self.downloads[:-2]:
            self.rig.streams.pop((pair[0], pair[1].address), None)
        self.rig.unicast(*self.downloads[-1], self.rng.choice([0, 900_000, 3_000_000]))
        self.rig.wait(4)

    def pause_or_resume_a_source(self):
        stream = self.rng.choice(self.streams)
        self.rig.streams[stream] = RATE_BPS - self.rig.streams[stream]
        self.rig.wait(4)

    def report_to_a_group(self):
        if self.members:
            host, group = self.rng.choice(sorted(self.members))
            self.rig.put(host, host.datagram(group, bytes(80)))

    def forge_a_live_source(self):
        sender, group = self.rng.choice(self.streams)
        forger = self.rng.choice([h for h in self.viewers if self.vlans[h] == self.vlans[sender]])
        tag = 4 * bool(forger.vlan)
        frame = forger.datagram(group)[: 12 + tag] + sender.on(0).datagram(group)[12:]
        for _ in range(12 * (not self.channel(sender, group).idle)):
            if self.rig.streams[sender, group]:
                assert not self.rig.copies(forger, frame)
                self.rig.wait(0.1)

    def fail_or_restore_a_link(self):
        network, cable = self.rig.network, self.rng.choice(self.cables)
        network.set_up(cable, not network.state(cable).up)
        self.rig.wait(0.6)

    def sever_or_mend_a_link_silently(self):
        network, cable = self.rig.network, self.rng.choice(self.cables)
        if network.state(cable).up:
            network.severed ^= {cable, network.peers[cable]}
            self.rig.wait(7)

    def reload(self):
        rng = self.rng
        limits = [{**at(host), "capacity": "2Mbit"} for host in rng.sample(self.rig.hosts, 3)]
        switch, port = rng.choice(self.cables)
        slow = {"switch": switch, "port": port, "delay": "10ms"}
        links = {
            "capacity": rng.choice(["1.5Mbit", "2Mbit", "3.5Mbit", "20Mbit"]),
            "stream_share": rng.choice([0, 0.6]),
            "ports": [*limits[: rng.randrange(4)], slow],
            **rng.choice([{}, {"stream_queue": 1}]),
        }
        self.rig.reload(links=links, channels=self.draw_channels())

    def lose_a_link_under_a_protected_stream(self):
        """Whoever is said to be protected gets the stream after every change of any table."""
        rig, rng, protected = self.rig, self.rng, self.protected()
        if not protected or self.a_source_is_resuming():
            return
        sender, group, _ = rng.choice(protected)
        used = rig.network.carry(sender.port, sender.datagram(group), punts=False)
        cable = rng.choice(sorted(used.keys() & rig.network.peers.keys()))
        order, changes_seen = rng.sample(range(1, 6), 5), set()
        # A move that stalls half made needs room for both its trees.
        is_roomy = rig.settings["links"]["capacity"] == "20Mbit"
        fate = rng.choice(
            ["runs", "restarts", "loses a switch", *["has a switch stall"] * is_roomy]
        )
        print(f"{cable} fails, and the controller {fate}: {order}")

        def check():
            protected[:] = [each for each in protected if not self.is_displaced(*each)]
            # In a full table, the old flow may have to go first.
            if rig.changes_sent() not in changes_seen and not has_full_table:
                changes_seen.add(rig.changes_sent())
                self.assert_reached(protected)

        has_full_table = any(switch.pipeline.room for switch in rig.switches.values())
        rig.after_each_message = check
        if fate == "restarts":
            rig.crash()
        elif fate == "loses a switch":
            rig.disconnect(order[0])
        rig.network.set_up(cable, False)
        if fate == "restarts":
            rig.start(without=order)
        elif fate == "has a switch stall":
            with rig.stalled(order[0]):
                rig.wait(8)
            rig.disconnect(order[0])
        for switch in [switch for switch in order if switch not in rig.datapaths]:
            rig.wait(rng.choice([0, 0, 1.2]))
            rig.connect(switch)
        rig.wait(1.2)
        rig.after_each_message = lambda: None
        self.assert_reached(protected)
        if rng.random() < 0.7:
            rig.network.set_up(cable, True)
            rig.wait(0.6)

    def fill_or_free_a_table(self):
        pipeline = self.rig.switches[self.rng.randint(1, 5)].pipeline
        self.tables_were_full = True
        if not pipeline.room.pop(tables.CHANNELS, None):
            held = len(pipeline.tables[tables.CHANNELS])
            pipeline.room[tables.CHANNELS] = held + self.rng.randrange(2)

    def join_while_a_table_is_full(self):
        pipeline = self.rig.switches[self.rng.randint(1, 5)].pipeline
        pipeline.room[self.rng.choice([tables.CHANNELS, "group", "meter"])] = 1
        self.tables_were_full = True
        self.join()
        pipeline.room.clear()

    def reconnect_or_reboot(self):
        switch = self.rng.randint(1, 5)
        self.rig.disconnect(switch)
        if self.rng.random() < 0.5:
            self.rig.switches[switch].pipeline.wipe()
            self.rig.switches[switch].pipeline.room.clear()
        self.rig.connect(switch)
        self.rig.settle()

    def delete_a_switchs_entries(self):
        switch = self.rig.switches[self.rng.randint(1, 5)]
        self.rng.choice([switch.delete_flows, switch.delete_groups, switch.delete_meters])()
        self.entries_were_lost = True
        self.rig.wait(10)

    def crash_in_the_middle_of_a_join(self):
        rig, (host, group) = self.rig, (self.rng.choice(self.viewers), self.rng.choice(GROUPS))
        self.members.add((host, group))
        rig.network.carry(host.port, host.join(group))
        for _ in range(self.rng.randint(1, 3)):
            rig.exchange()
        rig.restart()

    def go_on_before_the_tables_are_read(self):
        """After a restart, no switch is read until a change needs it."""
        rig = self.rig
        with patch.object(backlog, "READ_AT_ONCE", 0):
            rig.restart()
            rig.wait(0.1)
            acts = [self.join, self.join, self.leave, self.reload, self.fail_or_restore_a_link]
            for act in self.rng.sample([*acts, self.drain_or_undrain], 3):
                act()
                self.finish_moves()
                self.check_that_admitted_members_and_nobody_else_get_each_stream()
                self.check_that_the_protected_outlast_each_failure_with_no_controller()

    def drain_or_undrain(self):
        rig, rng, maintenance = self.rig, self.rng, self.rig.engine.maintenance
        if drained := sorted(rig.engine.view.drained):
            maintenance.set_drain(drained[0], False)
            return
        switch, number = rng.choice(self.cables)
        part = maintenance.part_called(str(switch), rng.choice([number, number, None]))
        forecast, dark = maintenance.forecast(part), rig.ledger.interrupted()
        maintenance.set_drain(part, True)
        while rig.engine.unfinished:
            rig.engine.resume()
        assert rig.ledger.interrupted() - dark == {
            r for r in forecast.cut_off if r.status != "admitted"
        }
        rig.wait(1)

    def block_or_unblock(self):
        viewers = self.rig.engine.viewers
        if blocked := sorted(self.rig.engine.view.blocks):
            viewers.unblock(blocked[0], None)
        elif self.members:
            host, group = self.rng.choice(sorted(self.members))
            viewers.block(reporter(host, group), group)

    def admit(self):
        if waiting := [r for r in self.rig.ledger.requests() if r.status != "admitted"]:
            request = self.rng.choice(sorted(waiting, key=dearest_first))
            with suppress(Denied):
                self.rig.engine.viewers.admit(request.receiver.host, request.channel.group)

    def wait(self):
        self.rig.wait(2)

    def finish_moves(self):
        """A move waits for the stream to cross its new branch. A full table may never settle."""
        for _ in range(5):
            self.rig.wait(0.1)
            if self.rig.service.fabric.settled:
                return

    def channel(self, sender, group):
        id = ChannelId(sender.address_for(group), group, self.vlans[sender])
        return self.rig.ledger.channels[id]

    def ports_with_requests(self, host, group):
        place = group, self.vlans[host]
        return {r.receiver.port for r in self.rig.ledger.requests() if r.channel[1:] == place}

    def protected(self):
        """The sender, group and port of each viewer whom `explain` calls protected."""
        view, found = self.rig.engine.view, []
        for sender, group in self.streams:
            for request in self.channel(sender, group).requests.values():
                facts = facts_of(view, TimeOfDay(view.now), request)
                if facts["unprotected"] == [] and len(facts["path"]) > 1:
                    found.append((sender, group, request.receiver.port))
        return sorted(found)

    def a_source_is_resuming(self):
        return any(self.rig.streams[each] and self.channel(*each).idle for each in self.streams)

    def is_displaced(self, sender, group, port):
        requests = self.channel(sender, group).requests.values()
        return any(r.receiver.port == port and r.decision.cause == "preempted" for r in requests)

    def assert_reached(self, viewers):
        for sender, group, port in viewers:
            assert port in self.rig.network.receivers(sender, sender.datagram(group))

    def check_that_the_protected_outlast_each_failure_with_no_controller(self):
        protected = self.protected()
        for cable in self.cables:
            with self.rig.unseen_failure(cable):
                self.assert_reached(protected)

    def check_that_admitted_members_and_nobody_else_get_each_stream(self):
        for sender, group in self.streams:
            vlan, requests = self.vlans[sender], self.channel(sender, group).requests.values()
            members = [h for h, g in self.members if (g, self.vlans[h]) == (group, vlan)]
            blocked = {
                each.host for each in self.rig.engine.view.blocks.values() if group in each.groups
            }
            tags = {h.port: h.vlan for h in members if reporter(h, group) not in blocked}
            assert sorted(r.receiver.port for r in requests) == sorted(tags)
            admitted = [r.receiver.port for r in requests if r.status == "admitted"]
            arrivals = self.rig.network.deliveries(sender, sender.datagram(group))
            assert sorted((port, vlan_of(frame) or 0) for port, frame in arrivals) == sorted(
                (port, tags[port]) for port in admitted
            )

    def check_that_unicast_needs_no_controller_and_stays_in_its_vlan(self):
        rig, view = self.rig, self.rig.engine.view
        known = [h for h, vlan in self.vlans.items() if (h.mac.hex(":"), vlan) in view.hosts]
        pipelines = [each.pipeline for each in rig.service.fabric.installer.tables.values()]
        is_able = all(pipeline.carries_stamps for pipeline in pipelines)
        for sender, receiver in zip(known, known[3:]):
            vlan = self.vlans[sender]
            due = [
                (h.port, h.vlan) for h in known if (h.mac, self.vlans[h]) == (receiver.mac, vlan)
            ]
            arrivals = rig.network.deliveries(sender, sender.datagram(receiver.address))
            found = [(port, vlan_of(frame) or 0) for port, frame in arrivals]
            is_joined = receiver.port in rig.network.receivers(sender, sender.broadcast())
            is_stamped = is_able and ("vlans" in rig.settings or not vlan)
            assert found == due or not (found or (is_joined and is_stamped))

    def check_that_what_links_carry_is_reserved_and_fits(self):
        network, links, carried_bps = self.rig.network, self.rig.ledger.network.links, Counter()
        for sender, group in self.streams:
            for port, _ in network.departures(sender.port, sender.datagram(group), punts=False):
                carried_bps[port] += self.channel(sender, group).reserved_bps
        for tail, link in links.items():
            assert link.reserved_bps <= link.capacity_bps
            assert tail.switch < 0 or link.reserved_bps == carried_bps[tail]
        for sender, receiver in self.downloads if not self.tables_were_full else ():
            frame = sender.datagram(receiver.address)
            for port, exit in network.departures(sender.port, frame, punts=False):
                if carried_bps[port] and port in links:
                    meters = self.rig.switches[port.switch].pipeline.meters
                    other_bps = 1000 * min(meters[id].rate for id in exit.meters)
                    assert carried_bps[port] + other_bps <= 1.02 * links[port].capacity_bps

    def check_that_tables_hold_what_is_wanted_and_nothing_else(self):
        for id, switch in self.rig.switches.items():
            wanted = self.rig.service.fabric.installer.wanted_at(id).values()
            fresh = Switch(id, None)
            fresh.pipeline.limits = switch.pipeline.limits
            for entry in {entry.key: entry for entries in wanted for entry in entries}.values():
                fresh.inbox += changes.write(entry, exists=False).framed(0)
                fresh.step()
            held, wanted = switch.pipeline.contents(), fresh.pipeline.contents()
            if self.tables_were_full:  # Some flows may be missing, or do without a group or meter.
                assert {key for key in held if key[0] not in ("group", "meter")} <= wanted.keys()
            else:
                assert held == wanted
        excused = self.tables_were_full or self.entries_were_lost or self.has_lesser_switches
        assert excused or not [r for r in self.rig.refusals() if r[0] in CHANGES]


STEPS = {
    Run.join: 8,
    Run.leave: 5,
    Run.change_load: 2,
    Run.pause_or_resume_a_source: 2,
    Run.report_to_a_group: 1,
    Run.forge_a_live_source: 1,
    Run.fail_or_restore_a_link: 3,
    Run.sever_or_mend_a_link_silently: 1,
    Run.lose_a_link_under_a_protected_stream: 4,
    Run.reload: 4,
    Run.fill_or_free_a_table: 1,
    Run.join_while_a_table_is_full: 0.5,
    Run.reconnect_or_reboot: 2,
    Run.delete_a_switchs_entries: 0.5,
    Run.crash_in_the_middle_of_a_join: 2,
    Run.go_on_before_the_tables_are_read: 1.5,
    Run.drain_or_undrain: 3,
    Run.block_or_unblock: 2,
    Run.admit: 2,
    Run.wait: 1,
}


@pytest.fixture
def log(monkeypatch):
    """Every decision of every ledger."""
    decisions, take_changes = [], Ledger.take_changes

    def noted(ledger):
        changes = take_changes(ledger)
        decisions.extend(changes.decisions)
        return changes

    monkeypatch.setattr(Ledger, "take_changes", noted)
    return decisions


@pytest.mark.parametrize("seed", range(12))
def test_no_link_is_overbooked_tables_match_the_ledger_and_earnings_add_up(make_rig, log, seed):
    run = Run(make_rig, seed)
    for step in run.rng.choices(list(STEPS), list(STEPS.values()), k=30):
        print(run.rig.now, step.__name__)
        step(run)
        run.finish_moves()
        ledger, later = run.rig.ledger, run.rig.now + 1
        check_trees(ledger)
        run.check_that_admitted_members_and_nobody_else_get_each_stream()
        run.check_that_the_protected_outlast_each_failure_with_no_controller()
        run.check_that_unicast_needs_no_controller_and_stays_in_its_vlan()
        run.check_that_what_links_carry_is_reserved_and_fits()
        run.check_that_tables_hold_what_is_wanted_and_nothing_else()
        assert_restores_alike(run.rig)
        assert ledger.totals(later).revenue == earnings(log, later)
    usage = bill(run.rig)
    assert (usage["earned"], usage["warnings"]) == (earned(run.rig), [])
    run.rig.crash()
    assert replay.verify(run.rig.service.store.path).different == 0


def test_each_kind_of_the_engines_state_is_saved_as_it_changes(make_rig):
    rig = make_rig("ring:3", [1, 2, 3, 3])
    source, viewer, gateway, other = rig.hosts
    engine, query = rig.engine, router.query(gateway.mac, gateway.address)
    steps = {
        "a source": lambda: rig.send(source),
        "a member": lambda: rig.join(viewer),
        "an older version": lambda: rig.put(viewer, viewer.join(GROUP, V2)),
        "another tag": lambda: rig.put(viewer, tagged(viewer.join(GROUP), 7, 0x88A8)),
        "a route": lambda: rig.unicast(source, viewer, 0),
        "a move": lambda: rig.put(other, viewer.broadcast()),
        "a frame that circles": lambda: rig.put(gateway, viewer.broadcast()),
        "a router": lambda: rig.put(gateway, query),
        "its port down": lambda: rig.network.set_up(gateway.port, False),
        "a cost": lambda: engine.set_cost(rig.cable(1, 2), 5.0),
        "its other end": lambda: engine.set_cost(rig.cable(2, 1), 6.0),
        "no cost": lambda: engine.set_cost(rig.cable(1, 2), None),
        "a subscription": lambda: engine.subscriptions.subscribe(Wish(source.address, GROUP, 1)),
        "its end": lambda: engine.subscriptions.unsubscribe(source.address, GROUP, None),
    }
    for name, step in steps.items():
        print(name)
        step()
        rig.settle()
        assert_restores_alike(rig)
