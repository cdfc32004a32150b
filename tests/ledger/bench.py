"""A ledger on a small network, saved after every event, and held to what must always be true."""

import math
from collections import Counter, defaultdict

import networkx as nx
import pytest

from densecast.ledger import events, records
from densecast.ledger.events import ChannelId, Receiver
from densecast.ledger.ledger import Ledger
from densecast.ledger.restoring import restore
from densecast.ledger.rules import Rules
from densecast.network.links import Port
from densecast.store import codec

MBIT = 1_000_000
HOST_PORT = 100
"""Ports below this are numbered for the switch at their other end."""


def channel(number):
    return ChannelId("10.0.0.1", f"239.1.0.{number}")


class Bench:
    """`cables` has (switch, switch, Mbit/s). `log` has every decision."""

    def __init__(self, cables=(), share=0.0, **rules):
        self.ledger = Ledger(Rules(**{"policy": "greedy", "density": 1.0, **rules}))
        self.now, self.log, self.saved, self._joins = 0.0, [], {}, 0
        for a, b, mbit in cables:
            self.cable(a, b, mbit, share)

    def apply(self, event):
        """Apply an event, and save the records that it made stale. Returns its decisions."""
        self.now = event.time
        self.ledger.apply(event)
        changes = self.ledger.take_changes()
        self._save(changes)
        self.log += changes.decisions
        check_trees(self.ledger)
        if not self.ledger.repairing:
            check_bypasses(self.ledger)
        return changes.decisions

    def restart(self, shuffle=lambda rows: None, **rules):
        """Go on with a ledger built from the saved records alone."""
        rows = [(kind, text) for (kind, _), text in self.saved.items()]
        shuffle(rows)
        stored = codec.decode_records(records.KINDS, rows)
        self.ledger = restore(stored, self.ledger.rules._replace(**rules))
        if rules:
            self.apply(events.Restarted(self.now))

    def cable(self, a, b, mbit, share=0.0, **terms):
        for tail, head in ((Port(a, b), Port(b, a)), (Port(b, a), Port(a, b))):
            self.apply(
                events.LinkSet(self.now, tail, head, round(mbit * MBIT), True, share, **terms)
            )

    def fail(self, a, b):
        self.apply(events.LinksLost(self.now, [Port(a, b), Port(b, a)]))

    def load(self, a, b, mbit):
        self.apply(events.LoadMeasured(self.now, [(Port(a, b), round(mbit * MBIT))]))

    def limit(self, switch, mbit, port=HOST_PORT):
        self.apply(events.PortLimitSet(self.now, Port(switch, port), round(mbit * MBIT)))

    def source(self, number, switch=1, mbit=1, idle=False, **terms):
        rate_bps = round(mbit * MBIT)
        self.apply(
            events.ChannelSet(self.now, channel(number), switch, rate_bps, HOST_PORT, idle, **terms)
        )

    def join(self, number, switch, revenue=1.0, priority=0, port=HOST_PORT):
        """A new host joins a channel, which starts at s1 with 1 Mbit/s if it is new."""
        if channel(number) not in self.ledger.channels:
            self.source(number)
        self._joins += 1
        key = channel(number), Receiver(f"10.1.0.{self._joins}", Port(switch, port))
        self.apply(events.Join(self.now, *key, revenue, priority))
        return key

    def leave(self, key):
        self.apply(events.Leave(self.now, *key))

    def tick(self, times=1):
        """Let polls pass. As in the engine, a ledger that is at rest is told nothing."""
        for _ in range(times):
            self.now += 1
            if not self.ledger.at_rest:
                self.apply(events.Tick(self.now))
            while self.ledger.repairing:
                self.apply(events.Resume(self.now))

    def request(self, key):
        return self.ledger.channels[key[0]].requests[key[1]]

    def served(self, *keys):
        return [self.request(key).status == "admitted" for key in keys]

    def edges(self, number):
        return {(edge.parent, edge.child) for edge in self.ledger.channels[channel(number)].tree}

    def reserved_mbit(self):
        links = self.ledger.network.links
        return {tail: k.reserved_bps / MBIT for tail, k in links.items() if k.reserved_bps}

    def _save(self, changes):
        for kind, key, record in records.changed(self.ledger, changes):
            if record is None:
                self.saved.pop((kind, key), None)
            else:
                self.saved[kind, key] = codec.encode(record)


def check_trees(ledger):
    """Trees are trees, reach whom they admit, and add up to the reservations."""
    reserved_bps, census = Counter(), Counter()
    for each in ledger.channels.values():
        parents = {edge.child: edge.parent for edge in each.tree}
        graph = nx.DiGraph((parent, child) for child, parent in parents.items())
        assert not parents or nx.descendants(graph, each.root) == parents.keys()
        admitted = [r for r in each.requests.values() if r.status == "admitted"]
        assert {r.node for r in admitted} <= {each.root, *parents}
        assert Counter(r.receiver.port for r in admitted) == each.ports
        for request in admitted:
            path = each.cables_to(request.node)
            if any(link.via for link in path):
                continue  # Bounds do not apply on a bypass.
            assert len(path) <= (each.max_hops or math.inf)
            assert sum(link.delay for link in path) <= (each.max_delay or math.inf) + 1e-9
        # A barred port keeps its branch for a while, and the paper's fragments reach the refused.
        barred = each.weights.barred_until
        held = [
            r for r in each.requests.values() if r.receiver.port in barred or r.status == "refused"
        ]
        held += each.interrupted if ledger.scheduler.repairs.owed else ()
        assert parents.keys() - parents.values() <= {r.node for r in admitted + held}, "a bare leaf"
        census.update(request.status for request in each.requests.values())
        for edge in each.tree:
            if edge.child not in each.lost:
                link = ledger.network.link_from(edge.link)
                for carrier in link.via or (link,):
                    reserved_bps[carrier.tail] += each.reserved_bps
    links = ledger.network.links
    assert +reserved_bps == +Counter({tail: link.reserved_bps for tail, link in links.items()})
    assert census == +Counter(ledger.census())
    if ledger.rates:
        held = [
            (carrier.cost, channel.rate_bps)
            for channel in ledger.channels.values()
            for link in channel.links.values()
            for carrier in link.carriers
        ]
        assert ledger.rates.cost == pytest.approx(sum(cost * bps / MBIT for cost, bps in held))


def check_bypasses(ledger):
    """Every protected channel has a bypass or a reason, and any one cable's bypasses fit."""
    links, needs_bps = ledger.network.links, defaultdict(Counter)
    for bypass in ledger.bypasses():
        path = [links[tail] for tail in bypass.path]
        tails, heads = [link.tail.switch for link in path], [link.head.switch for link in path]
        assert [bypass.tail.switch, *heads] == [*tails, bypass.head.switch]
        assert bypass.tail not in bypass.path
        assert not any(link.drained for link in path)
        if bypass.tail not in links:
            continue  # It is in use, so its room is among the reservations.
        assert all(ledger.channels[id].protect for id in bypass.channels)
        rate_bps = sum(links[bypass.tail].reservations[id] for id in bypass.channels)
        for link in path:
            needs_bps[link][frozenset(bypass[:2])] += rate_bps
    for link in links.values():
        assert link.bypass_bps == max(needs_bps[link].values(), default=0)
        assert not link.bypass_bps or link.reserved_bps + link.bypass_bps <= link.capacity_bps
    for each in ledger.channels.values():
        assert "not yet" not in ledger.unprotected(each).values()


def overbooked(ledger):
    return {t for t, link in ledger.network.links.items() if link.reserved_bps > link.capacity_bps}


def earnings(log, now, hourly=False):
    """Revenue times the share of the stay, or the hours, served. It uses the decisions alone."""
    stays, ended = {}, []
    for decision in log:
        if decision.receiver:
            key = decision.channel, decision.receiver
            stays.setdefault(key, []).append(decision)
            if decision.verdict == "left":
                ended.append(stays.pop(key))
    open_stays = [[*stay, stay[-1]._replace(time=now)] for stay in stays.values()]
    total = 0.0
    for stay in ended + open_stays:
        spells = [b.time - a.time for a, b in zip(stay, stay[1:]) if a.verdict == "admitted"]
        length = 3600 if hourly else stay[-1].time - stay[0].time
        share = sum(spells) / length if length else stay[-2].verdict == "admitted"
        total += max(0, stay[0].revenue * share - stay[0].paid)
    return pytest.approx(total, abs=1e-6)
