"""Bringing every switch to what the engine wants, and dealing with what a switch refuses."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator, Set
from functools import partial
from itertools import islice

from densecast.engine.engine import Engine
from densecast.engine.forwarding import BypassPlan, Hop, SwitchPlan
from densecast.engine.noted import take
from densecast.engine.output import HostId, Output
from densecast.network.links import Port
from densecast.openflow.entries import Entry
from densecast.openflow.pipeline import meters
from densecast.openflow.pipeline.base import base_entries
from densecast.openflow.pipeline.bypasses import passing_flows
from densecast.openflow.pipeline.hops import bypass_end, hop_entries
from densecast.openflow.pipeline.hosts import host_entries
from densecast.openflow.pipeline.tables import DESTINATIONS
from densecast.openflow.sync.failover import Failover
from densecast.openflow.sync.mirror import BASE, BypassEnd, Owner
from densecast.openflow.sync.retries import Retries
from densecast.openflow.sync.rollout import Hops
from densecast.openflow.sync.tables import ACCEPTED, LEFTOVER, Receipt, Tables
from densecast.openflow.sync.trees import Trees


class Installer:
    """Sends each switch the difference between what it holds and what is wanted there.

    `touched` gathers the switches that have messages to flush. `on_review` is called for a switch
    when it has confirmed a new base, or has refused anything. `rebasings` rises then, and
    when a switch comes or goes. `trusted` has the switches that are in use but have not been read,
    each with the plan that it is assumed to follow.
    """

    def __init__(self, engine: Engine, on_review: Callable[[int, Receipt], None]) -> None:
        self.tables: dict[int, Tables] = {}
        self.trusted: dict[int, SwitchPlan] = {}
        self.touched: set[int] = set()
        self.rebasings = 0
        self._engine = engine
        self._forwarding = engine.forwarding
        self._on_review = on_review
        self._trees = Trees(engine.forwarding, engine.view.ledger.network.links, self.tables)
        self.failover = Failover(engine, self._trees, self.tables)
        self._stale: dict[int, set[Owner]] = {}
        self._needed: set[int] = set()
        self._retries = Retries()
        self._blind_to_tags: set[int] = set()

    @property
    def has_work(self) -> bool:
        return self._trees.has_work or any(map(self._ready_owners, self._stale))

    @property
    def settled(self) -> bool:
        """Whether every switch has confirmed all that is wanted of it."""
        unconfirmed = any(tables.mirror.unconfirmed for tables in self.tables.values())
        is_due = self._stale or self._retries.pending or self.trusted
        return self._trees.settled and not (unconfirmed or is_due)

    @property
    def patience(self) -> float:
        """How long a switch may take to answer a barrier."""
        return self._engine.view.config.openflow.barrier_timeout

    def wanted_at(self, switch: int) -> dict[Owner, list[Entry]]:
        """All that a switch should hold, by owner: its base, channels by rank, bypasses, hosts."""
        return self._all_entries(switch, self._trees.wanted_at(switch))

    def trust(self, switches: Set[int]) -> None:
        """Assume that some switches hold what is wanted now, until their tables have been read."""
        self._book_inherited()
        self.trusted |= {switch: self._forwarding.plan(switch) for switch in switches}
        self._trees.assume(switches)

    def take_needed(self) -> set[int]:
        """The trusted switches that a change has come to wait for since the last call."""
        return take(self._needed) | take(self._trees.needed)

    def attach(self, switch: int, tables: Tables) -> None:
        """Take on a switch whose tables have been read, changing only what differs."""
        self._book_inherited()
        self.trusted.pop(switch, None)
        self.failover.confirmed.forget(switch)
        self.tables[switch] = tables
        tables.pipeline.may_stamp = not self._blind_to_tags
        self.rebasings += 1
        hops = self._trees.first_hops(switch)
        wanted = self._all_entries(switch, hops)
        tables.pipeline.inherited = {}
        self._await(switch, hops)
        with self._trees.undisturbed():
            self._apply(switch, {**wanted, LEFTOVER: []}, hops)
        self._trees.unpark(switch)

    def detach(self, switch: int) -> None:
        """Stop using a switch, and stop waiting for it. A move that needs it is taken back."""
        for number in self._trees.changing_at(switch):
            if installed := self.failover.ways_before_move(number):
                self._engine.move_failed(number, installed)
        if tables := self.tables.pop(switch, None):
            self.rebasings += 1
            self._stale.pop(switch, None)
            self._retries.forget(switch)
            self._trees.lose(switch, _numbers(tables.mirror.owned))
        elif self.trusted.pop(switch, None):
            self._trees.lose(switch, self._trees.first_hops(switch))

    def mark(self, output: Output) -> None:
        """Note what has become stale. Limits change at once, so that they precede any graft."""
        for switch in output.switches:
            self._mark(switch, BASE)
        for switch, host in output.hosts:
            self._mark(switch, host)
        self._book(output.changes.bypasses)
        self._trees.mark(output.channels)
        for number, switches in output.hops.items():
            self._trees.mark_at(number, switches)
        limited: dict[int, list[int]] = {}
        for switch, number in output.limits:
            if switch in self.tables:
                limited.setdefault(switch, []).append(number)
        for switch, numbers in limited.items():
            tables, limits = self.tables[switch], self._forwarding.limits(switch)
            retuned = tables.pipeline.retuned(meters.link_allowances(limits, numbers).values())
            tables.retune(retuned, partial(self.renew, switch))
            self.touched.add(switch)

    def renew(self, switch: int) -> None:
        """Make a switch's base and hosts anew, since what it can do has changed."""
        for owner in (BASE, *self._forwarding.hosts_at(switch)):
            self._mark(switch, owner)

    def step(self) -> None:
        """Take up what was waiting for time to pass."""
        self._trees.step(self._engine.now)
        for owner, switch in self._retries.due(self._engine.now):
            if isinstance(owner, int):
                self._trees.mark([owner])
            else:
                self._mark(switch, owner)
        for owner, switch in self.failover.confirmed.retries.due(self._engine.now):
            if isinstance(owner, int) and switch in self.tables:
                self.tables[switch].pipeline.groups.refused.clear()
                self._trees.resend(switch, [owner])
            else:
                self._mark(switch, owner)
        self.failover.end_empty_detours()

    def advance(self) -> None:
        """Send the next step of all that is stale and not waiting for a switch."""
        while self._trees.bypasses.changed:
            self._mark(*self._trees.bypasses.changed.pop())
        for switch in list(self._stale):
            if owners := self._ready_owners(switch):
                self._stale[switch].difference_update(owners)
                if not self._stale[switch]:
                    del self._stale[switch]
                self._apply(switch, {owner: self._entries(switch, owner) for owner in owners}, {})
        if self._trees.has_steps:
            for batch in self._trees.next_batches(self._engine.now, self._engine.unfinished):
                self._send(batch.switch, batch.hops, batch.break_first)

    def _mark(self, switch: int, owner: Owner) -> None:
        if switch in self.tables:
            self._stale.setdefault(switch, set()).add(owner)
        elif switch in self.trusted and (
            owner != BASE or self.trusted[switch] != self._forwarding.plan(switch)
        ):
            self._needed.add(switch)

    def _book_inherited(self) -> None:
        """Before the first switch, take the bypasses from before this controller led."""
        if not (self.tables or self.trusted):
            self._book([bypass.tail for bypass in self._engine.view.ledger.bypasses()])
            self._trees.bypasses.changed.clear()

    def _book(self, tails: Iterable[Port]) -> None:
        for tail in tails:
            self._trees.bypasses.book(tail, self._forwarding.bypass(tail))

    def _ready_owners(self, switch: int) -> list[Owner]:
        """The stale owners at a switch with no batch unconfirmed, as far as its window has room."""
        tables = self.tables[switch]
        free = self._stale[switch] - tables.mirror.unconfirmed
        hosts = islice(free - {BASE}, max(0, tables.session.room))
        return [BASE, *hosts] if BASE in free else list(hosts)

    def _all_entries(self, switch: int, hops: Hops) -> dict[Owner, list[Entry]]:
        wanted: dict[Owner, list[Entry]] = {BASE: self._entries(switch, BASE)}
        wanted |= self._hop_entries(switch, hops)
        others = *self._trees.bypasses.through[switch], *self._forwarding.hosts_at(switch)
        return wanted | {owner: self._entries(switch, owner) for owner in others}

    def _entries(self, switch: int, owner: Owner) -> list[Entry]:
        """What a switch should hold for an owner that is no channel."""
        pipeline = self.tables[switch].pipeline
        if isinstance(owner, HostId):
            return list(host_entries(owner, self._forwarding.host(switch, owner), pipeline))
        if isinstance(owner, BypassPlan):
            is_wanted = owner in self._trees.bypasses.through[switch]
            return passing_flows(switch, owner, pipeline) if is_wanted else []
        plan = self._forwarding.plan(switch)
        self._adapt_to_plan(switch, plan)
        return list(base_entries(plan, pipeline))

    def _hop_entries(self, switch: int, hops: Hops) -> dict[Owner, list[Entry]]:
        """What a switch should hold for some channels, and for the ends of their bypasses."""
        tables = self.tables[switch]
        wanted: dict[Owner, list[Entry]] = {}
        for number, whole in hops.items():
            hop = whole and self.failover.confirmed.to_send(switch, number, whole)
            wanted[number] = hop_entries(number, hop, tables.pipeline) if hop else []
            if hop and hop.backup and wanted[number]:
                wanted[BypassEnd(number)] = bypass_end(number, hop, tables.pipeline)
            elif BypassEnd(number) in tables.mirror.owned:
                wanted[BypassEnd(number)] = []
        return wanted

    def _adapt_to_plan(self, switch: int, plan: SwitchPlan) -> None:
        """Bring what hosts and channels hold at a switch into line with its plan."""
        tables = self.tables[switch]
        pipeline = tables.pipeline
        metered, bonds, linked = set(pipeline.allowances), pipeline.bonds, pipeline.linked
        pipeline.take_plan(plan)
        if not metered:
            return  # It is the first plan, so nothing has been made for them yet.
        tables.retune(pipeline.meters_of(pipeline.meters.ids.by_name), partial(self.renew, switch))
        if linked != pipeline.linked:
            tables.retune(pipeline.failover_groups(), partial(self.renew, switch))
        if bonds != pipeline.bonds:
            self._trees.resend(switch, _numbers(tables.mirror.owned))
        names_meters = not pipeline.has_limit_table and metered != pipeline.allowances.keys()
        if names_meters or bonds != pipeline.bonds:
            self.renew(switch)

    def _await(self, switch: int, numbers: Iterable[int]) -> None:
        """Have these channels wait for hops that are sent to a switch outside their own steps."""
        for number in numbers:
            self._trees.await_hops(number, [switch])

    def _send(self, switch: int, hops: Hops, break_first: bool = False) -> None:
        if switch in self.tables:
            wanted = self._hop_entries(switch, hops)
            first = wanted if break_first else self.failover.unused_flows(switch, hops)
            self._apply(switch, wanted, hops, first)

    def _apply(
        self,
        switch: int,
        wanted: dict[Owner, list[Entry]],
        hops: Hops,
        break_first: Container[Owner] = (),
    ) -> None:
        """Send one batch. A hop for which the switch can be given no entries counts as refused."""
        tables = self.tables[switch]
        impossible = {number for number, hop in hops.items() if hop and not wanted[number]}
        for number in impossible:
            del wanted[number]

        def confirmed(receipt: Receipt) -> None:
            if self.tables.get(switch) is not tables:
                return
            if impossible:
                receipt = receipt._replace(refused=receipt.refused | impossible)
            if receipt is not ACCEPTED or BASE in wanted:
                receipt = self._review(switch, hops, receipt)
            if switch in self.tables:
                self._confirmed(switch, wanted.keys() - hops.keys(), hops, receipt)

        self.touched.add(switch)
        tables.apply(wanted, self.patience, confirmed, break_first)

    def _review(self, switch: int, hops: Hops, receipt: Receipt) -> Receipt:
        """Act on what a batch has shown of the switch itself, which may then be detached."""
        self.rebasings += 1
        self._allow_stamps(switch)
        self._on_review(switch, receipt)
        if receipt.learned:
            self.renew(switch)
        if receipt.full and switch in self.tables:
            helped = self._make_room(switch, hops, receipt.full)
            return receipt._replace(retry=receipt.retry | helped, refused=receipt.refused - helped)
        return receipt

    def _confirmed(self, switch: int, others: set[Owner], hops: Hops, receipt: Receipt) -> None:
        self.touched.add(switch)
        for owner in others:
            if isinstance(owner, BypassPlan):
                self.failover.note_passing(switch, owner, receipt)
            if owner in receipt.retry:
                if not isinstance(owner, BypassEnd):  # That goes again with its hop.
                    self._mark(switch, owner)
            elif owner in receipt.refused and not isinstance(owner, (BypassPlan, BypassEnd)):
                self._retries.add(owner, switch, self._engine.now)
            else:
                self._retries.succeeded(owner, switch)
        again: Hops = {}
        for number, hop in hops.items():
            if hop and number in receipt.refused:
                if number not in receipt.full and self.failover.do_without(switch, number, hop):
                    again[number] = hop
                else:
                    self._undo(number, switch, hop)
            elif number in receipt.retry or BypassEnd(number) in receipt.retry:
                again[number] = hop
            else:
                self._retries.succeeded(number, switch)
                self._trees.arrived(number, switch, hop)
                self.failover.note_hop(switch, number, hop, receipt)
        if again:
            self._send(switch, again)
        self._trees.unpark(switch)

    def _allow_stamps(self, switch: int) -> None:
        """Have no switch stamp frames if this one cannot match tags, since it would route them."""
        is_blind = not self.tables[switch].pipeline.abilities.can("vlan_vid", DESTINATIONS)
        if is_blind != (switch in self._blind_to_tags):
            self._blind_to_tags ^= {switch}
            for each, tables in self.tables.items():
                tables.pipeline.may_stamp = not self._blind_to_tags
                self.renew(each)

    def _make_room(self, switch: int, hops: Hops, refused: Iterable[Owner]) -> set[Owner]:
        """Take out flows that matter less, and return the owners that gain.

        A flow that only drops an unwatched stream gives way to any. That of a bypass which is not
        in use gives way to a channel.
        """
        drops = {number for number, hop in hops.items() if hop and not hop.outputs}
        needy = [o for o in refused if o not in drops and self._retries.may_displace(o, switch)]
        needy.sort(key=lambda owner: owner not in hops)
        channels = _numbers(self.tables[switch].mirror.owned)
        if victims := list(islice(self._trees.unwatched(switch, channels), len(needy))):
            self._await(switch, victims)
            self._send(switch, dict.fromkeys(victims))
        unhelped = list(_numbers(needy[len(victims) :]))
        freed = self.failover.make_room(switch, hops, len(unhelped), self.patience)
        return {*needy[: len(victims)], *unhelped[:freed]}

    def _undo(self, number: int, switch: int, hop: Hop) -> None:
        """Have the engine take back a refused hop, and keep what the switch served before it."""
        before = self._trees.installed(number, switch)
        kept = before if before and before.in_port == hop.in_port else None
        undone = self._engine.hop_refused(switch, hop, kept, self.failover.ways_before_move(number))
        tables = self.tables[switch]

        def restored(receipt: Receipt) -> None:
            if self.tables.get(switch) is not tables:
                return
            self.touched.add(switch)
            self._trees.arrived(number, switch, kept, go_on=undone)
            self.failover.note_hop(switch, number, kept, receipt)
            if not undone:
                self._retries.add(number, switch, self._engine.now)
            else:
                self._retries.succeeded(number, switch)

        # This also clears a group that was made for the refused flow.
        tables.apply(self._hop_entries(switch, {number: kept}), self.patience, restored)


def _numbers(owners: Iterable[Owner]) -> Iterator[int]:
    """The channels among some owners."""
    return (owner for owner in owners if isinstance(owner, int))
