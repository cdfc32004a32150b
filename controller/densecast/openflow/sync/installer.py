"""Bringing every switch to what the engine wants, and dealing with what a switch refuses."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator
from functools import partial
from itertools import islice

from densecast.engine.engine import Engine
from densecast.engine.forwarding import BypassPlan, Hop, SwitchPlan, Unconfirmed
from densecast.engine.output import HostId, Output
from densecast.ledger.events import Way
from densecast.network.links import Port
from densecast.openflow.entries import Entry
from densecast.openflow.pipeline import meters
from densecast.openflow.pipeline.base import base_entries
from densecast.openflow.pipeline.bypasses import passing_flows, turns_to
from densecast.openflow.pipeline.hops import bypass_end, hop_entries
from densecast.openflow.pipeline.hosts import host_entries
from densecast.openflow.sync.bypasses import ConfirmedBypasses
from densecast.openflow.sync.mirror import BASE, BypassEnd, Owner
from densecast.openflow.sync.retries import Retries
from densecast.openflow.sync.rollout import Hops
from densecast.openflow.sync.tables import ACCEPTED, LEFTOVER, Receipt, Tables
from densecast.openflow.sync.trees import Trees


class Installer:
    """Sends each switch the difference between what it holds and what is wanted there.

    `touched` gathers the switches that have messages to flush. `on_review` is called for a switch
    when it has confirmed a new base, or has refused anything. `rebasings` rises then, and
    when a switch comes or goes.
    """

    def __init__(self, engine: Engine, on_review: Callable[[int, Receipt], None]) -> None:
        self.tables: dict[int, Tables] = {}
        self.touched: set[int] = set()
        self.rebasings = 0
        self._engine = engine
        self._forwarding = engine.forwarding
        self._on_review = on_review
        self._links = engine.view.ledger.network.links
        self._trees = Trees(engine.forwarding, self._links, self.tables)
        self._bypasses = ConfirmedBypasses()
        self._stale: dict[int, set[Owner]] = {}
        self._retries = Retries()

    @property
    def has_work(self) -> bool:
        return self._trees.has_work or any(map(self._ready_owners, self._stale))

    @property
    def settled(self) -> bool:
        """Whether every switch has confirmed all that is wanted of it."""
        unconfirmed = any(tables.mirror.unconfirmed for tables in self.tables.values())
        return self._trees.settled and not (unconfirmed or self._stale or self._retries.pending)

    @property
    def patience(self) -> float:
        """How long a switch may take to answer a barrier."""
        return self._engine.view.config.openflow.barrier_timeout

    def protects(self, port: Port) -> bool:
        return port.switch in self.tables and self.tables[port.switch].pipeline.protects(
            port.number
        )

    def unconfirmed(self, number: int, tail: Port) -> Unconfirmed | None:
        """A switch that has not confirmed its part in a channel's bypass of a link, if any."""
        bypass = self._forwarding.bypass(tail)
        return self._bypasses.lacking(number, bypass) if bypass else None

    def wanted_at(self, switch: int) -> dict[Owner, list[Entry]]:
        """All that a switch should hold, by owner: its base, channels by rank, bypasses, hosts."""
        wanted: dict[Owner, list[Entry]] = {BASE: self._entries(switch, BASE)}
        wanted |= self._hop_entries(switch, self._trees.wanted_at(switch))
        others = *self._trees.bypasses.through[switch], *self._forwarding.hosts_at(switch)
        return wanted | {owner: self._entries(switch, owner) for owner in others}

    def attach(self, switch: int, tables: Tables) -> None:
        """Take on a switch whose tables have been read, changing only what differs."""
        if not self.tables:  # The ledger may have bypasses from before this controller led.
            self._book([bypass.tail for bypass in self._engine.view.ledger.bypasses()])
        self._bypasses.forget(switch)
        self.tables[switch] = tables
        self.rebasings += 1
        wanted, hops = self.wanted_at(switch), self._trees.wanted_at(switch)
        tables.pipeline.inherited = {}
        self._await(switch, hops)
        with self._trees.undisturbed():
            self._apply(switch, {**wanted, LEFTOVER: []}, hops)

    def detach(self, switch: int) -> None:
        """Stop using a switch, and stop waiting for it. A move that needs it is taken back."""
        for number in self._trees.changing_at(switch):
            if installed := self._ways_before_move(number):
                self._engine.move_failed(number, installed)
        if tables := self.tables.pop(switch, None):
            self.rebasings += 1
            self._stale.pop(switch, None)
            self._retries.forget(switch)
            self._trees.lose(switch, _numbers(tables.mirror.owned))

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
            retuned = tables.pipeline.retuned(meters.protection(limits, numbers).values())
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
        for owner, switch in self._bypasses.retries.due(self._engine.now):
            if isinstance(owner, int) and switch in self.tables:
                self.tables[switch].pipeline.groups.refused.clear()
                self._trees.resend(switch, [owner])
            else:
                self._mark(switch, owner)
        self._end_empty_detours()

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

    def _end_empty_detours(self) -> None:
        """Have the engine take channels off the bypasses that do not in fact carry them.

        A switch may have refused its part. And a stream that leaves one bypass cannot enter another
        at the same switch.
        """
        detours = self._forwarding.detours()
        ends = {(number, bypass.end.switch) for number, bypass in detours}
        for number, bypass in detours:
            lacking = self._bypasses.lacking(number, bypass)
            if (lacking and lacking.refused_at is not None) or (number, bypass.link.switch) in ends:
                self._engine.bypass_failed(number, bypass.link)

    def _book(self, tails: Iterable[Port]) -> None:
        for tail in tails:
            self._trees.bypasses.book(tail, self._forwarding.bypass(tail))

    def _ready_owners(self, switch: int) -> list[Owner]:
        """The stale owners at a switch with no batch unconfirmed, as far as its window has room."""
        tables = self.tables[switch]
        free = self._stale[switch] - tables.mirror.unconfirmed
        hosts = islice(free - {BASE}, max(0, tables.session.room))
        return [BASE, *hosts] if BASE in free else list(hosts)

    def _entries(self, switch: int, owner: Owner) -> list[Entry]:
        """What a switch should hold for an owner that is no channel."""
        pipeline = self.tables[switch].pipeline
        if isinstance(owner, HostId):
            return list(host_entries(owner, self._forwarding.host(switch, owner), pipeline))
        if isinstance(owner, BypassPlan):
            is_wanted = owner in self._trees.bypasses.through[switch]
            is_due = is_wanted and not self._bypasses.is_put_off(switch, owner, owner)
            return passing_flows(switch, owner, pipeline) if is_due else []
        plan = self._forwarding.plan(switch)
        self._follow(switch, plan)
        return list(base_entries(plan, pipeline))

    def _hop_entries(self, switch: int, hops: Hops) -> dict[Owner, list[Entry]]:
        """What a switch should hold for some channels, and for the ends of their bypasses."""
        tables = self.tables[switch]
        wanted: dict[Owner, list[Entry]] = {}
        for number, hop in hops.items():
            wanted[number] = hop_entries(number, hop, tables.pipeline) if hop else []
            backup = hop.backup if hop and wanted[number] else None
            if hop and backup and not self._bypasses.is_put_off(switch, number, backup):
                wanted[BypassEnd(number)] = bypass_end(number, hop, tables.pipeline)
            elif BypassEnd(number) in tables.mirror.owned:
                wanted[BypassEnd(number)] = []
        return wanted

    def _follow(self, switch: int, plan: SwitchPlan) -> None:
        """Bring what hosts and channels hold at a switch into line with its plan."""
        tables = self.tables[switch]
        pipeline = tables.pipeline
        metered, bonds, linked = set(pipeline.allowances), pipeline.bonds, pipeline.linked
        pipeline.follow(plan)
        if not metered:
            return  # It is the first plan, so nothing has been made for them yet.
        tables.retune(pipeline.meters_of(pipeline.meters.ids.by_name), partial(self.renew, switch))
        if linked != pipeline.linked:
            tables.retune(pipeline.failover_groups(), partial(self.renew, switch))
        if bonds != pipeline.bonds:
            self._trees.resend(switch, _numbers(tables.mirror.owned))
        names_meters = not pipeline.has_protect_table and metered != pipeline.allowances.keys()
        if names_meters or bonds != pipeline.bonds:
            self.renew(switch)

    def _await(self, switch: int, numbers: Iterable[int]) -> None:
        """Have these channels wait for hops that are sent to a switch outside their own steps."""
        for number in numbers:
            self._trees.await_hops(number, [switch])

    def _send(self, switch: int, hops: Hops, break_first: bool = False) -> None:
        if switch in self.tables:
            wanted = self._hop_entries(switch, hops)
            self._apply(switch, wanted, hops, wanted if break_first else self._idle(switch, hops))

    def _idle(self, switch: int, hops: Hops) -> set[Owner]:
        """The owners of the flows that a switch can lose before it turns, and so have room for it.

        A protected channel has a flow for its link and one for the bypass, and uses only one.
        """
        idle: set[Owner] = set()
        for number, hop in hops.items():
            before = self._trees.installed(number, switch)
            if hop and before and before.backup and before.in_port != hop.in_port:
                idle.add(BypassEnd(number) if before.backup.link in self._links else number)
        return idle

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
            if isinstance(owner, BypassEnd):
                continue
            if owner in receipt.retry:
                self._mark(switch, owner)
            elif isinstance(owner, BypassPlan):
                wanted = {owner} & self._trees.bypasses.through[switch]
                held = wanted if self._holds(switch, owner, receipt) else set()
                self._bypasses.note(switch, owner, wanted, held, self._engine.now)
                self._retries.succeeded(owner, switch)
            elif owner in receipt.refused:
                self._retries.add(owner, switch, self._engine.now)
            else:
                self._retries.succeeded(owner, switch)
        again: Hops = {}
        for number, hop in hops.items():
            if hop and number in receipt.refused:
                self._undo(number, switch, hop)
            elif number in receipt.retry or BypassEnd(number) in receipt.retry:
                if hop and hop.backup and BypassEnd(number) in receipt.refused:
                    self._bypasses.give_up(switch, number, hop.backup, self._engine.now)
                again[number] = hop
            else:
                self._retries.succeeded(number, switch)
                self._arrived(number, switch, hop, receipt)
        if again:
            self._send(switch, again)
        self._trees.unpark(switch)

    def _arrived(
        self, number: int, switch: int, hop: Hop | None, receipt: Receipt, go_on: bool = True
    ) -> None:
        """Note the hop that a switch has confirmed, and which of its bypasses came with it."""
        self._trees.arrived(number, switch, hop, go_on)
        if hop and hop.ways_round:
            entries = self.tables[switch].mirror.owned.get(number, ())
            held = {bypass for bypass in hop.bypasses if turns_to(bypass, entries)}
            if hop.backup and self._holds(switch, BypassEnd(number), receipt):
                held.add(hop.backup)
            self._bypasses.note(switch, number, set(hop.ways_round), held, self._engine.now)
        else:
            self._bypasses.note(switch, number, set(), set(), self._engine.now)

    def _holds(self, switch: int, owner: Owner, receipt: Receipt) -> bool:
        return owner in self.tables[switch].mirror.owned and owner not in receipt.refused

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
        spares = list(islice(self._spares(switch, hops), len(unhelped)))
        for entries_owner, owner, bypass in spares:
            self._bypasses.give_up(switch, owner, bypass, self._engine.now)
            self.tables[switch].apply({entries_owner: []}, self.patience, lambda _: None)
        return {*needy[: len(victims)], *unhelped[: len(spares)]}

    def _spares(self, switch: int, hops: Hops) -> Iterator[tuple[Owner, Owner, BypassPlan]]:
        """The bypasses with a flow in a switch whose links work, each with its owner and user."""
        mirror = self.tables[switch].mirror
        for owner in reversed(mirror.owned):
            user, bypass = owner, owner
            if isinstance(owner, BypassEnd):
                user = owner.number
                hop = hops.get(user) or self._trees.installed(user, switch)
                bypass = hop and hop.backup
            if isinstance(bypass, BypassPlan) and bypass.link in self._links:
                is_held = all(entry.key in mirror.entries for entry in mirror.owned[owner])
                if is_held and owner not in mirror.unconfirmed:
                    yield owner, user, bypass

    def _ways_before_move(self, number: int) -> tuple[Way, ...]:
        """The ways by which a channel still reaches its switches, if it is being moved."""
        ways = []
        for switch, hop in sorted(self._trees.moving(number).items()):
            head, tail = Port(switch, hop.in_port), self._forwarding.upstream(switch, hop.in_port)
            if tail and tail in self._links:
                ways.append(Way(tail, head))
            elif hop.backup and not self._bypasses.lacking(number, hop.backup):
                ways.append(Way(hop.backup.link, head, tuple([out for out, _ in hop.backup.path])))
        return tuple(ways)

    def _undo(self, number: int, switch: int, hop: Hop) -> None:
        """Have the engine take back a refused hop, and keep what the switch served before it."""
        before = self._trees.installed(number, switch)
        kept = before if before and before.in_port == hop.in_port else None
        undone = self._engine.hop_refused(switch, hop, kept, self._ways_before_move(number))
        tables = self.tables[switch]

        def restored(receipt: Receipt) -> None:
            if self.tables.get(switch) is not tables:
                return
            self.touched.add(switch)
            self._arrived(number, switch, kept, receipt, go_on=undone)
            if not undone:
                self._retries.add(number, switch, self._engine.now)
            else:
                self._retries.succeeded(number, switch)

        # This also clears a group that was made for the refused flow.
        tables.apply(self._hop_entries(switch, {number: kept}), self.patience, restored)


def _numbers(owners: Iterable[Owner]) -> Iterator[int]:
    """The channels among some owners."""
    return (owner for owner in owners if isinstance(owner, int))
