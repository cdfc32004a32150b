"""Bringing every switch to what the engine wants, and dealing with what a switch refuses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice

from densecast.engine.engine import Engine
from densecast.engine.forwarding import Hop, SwitchPlan
from densecast.engine.output import HostId, Output
from densecast.network.links import Port
from densecast.openflow.entries import Entry
from densecast.openflow.pipeline import meters
from densecast.openflow.pipeline.base import base_entries
from densecast.openflow.pipeline.bypasses import bypass_entries
from densecast.openflow.pipeline.hops import hop_entries
from densecast.openflow.pipeline.hosts import host_entries
from densecast.openflow.sync.mirror import BASE, Owner
from densecast.openflow.sync.retries import Retries
from densecast.openflow.sync.rollout import Hops
from densecast.openflow.sync.tables import ACCEPTED, LEFTOVER, Receipt, Tables
from densecast.openflow.sync.trees import Trees

BYPASSES = "bypasses"
"""The owner of the flows that pass on frames which are going round a failed link."""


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
        self._trees = Trees(engine.forwarding, engine.view.ledger.network.links, self.tables)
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

    def wanted_at(self, switch: int) -> dict[Owner, list[Entry]]:
        """All that a switch should hold, by owner: its base, channels by rank, and hosts."""
        pipeline = self.tables[switch].pipeline
        wanted: dict[Owner, list[Entry]] = {
            owner: self._entries(switch, owner) for owner in (BASE, BYPASSES)
        }
        for number, hop in self._trees.wanted_at(switch).items():
            wanted[number] = hop_entries(number, hop, pipeline) if hop else []
        return wanted | {
            host: self._entries(switch, host) for host in self._forwarding.hosts_at(switch)
        }

    def attach(self, switch: int, tables: Tables) -> None:
        """Take on a switch whose tables have been read, changing only what differs."""
        self.tables[switch] = tables
        self.rebasings += 1
        wanted, hops = self.wanted_at(switch), self._trees.wanted_at(switch)
        tables.pipeline.inherited = {}
        self._await(switch, hops)
        with self._trees.undisturbed():
            self._apply(switch, {**wanted, LEFTOVER: []}, hops)

    def detach(self, switch: int) -> None:
        """Stop using a switch, and stop waiting for it."""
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

    def advance(self) -> None:
        """Send the next step of all that is stale and not waiting for a switch."""
        while self._trees.bypasses.changed:
            self._mark(self._trees.bypasses.changed.pop(), BYPASSES)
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
        if owner == BYPASSES:
            bypasses = {*self._trees.bypasses, *self._forwarding.bypasses_at(switch)}
            return list(bypass_entries(switch, bypasses, pipeline))
        plan = self._forwarding.plan(switch)
        self._follow(switch, plan)
        return list(base_entries(plan, pipeline))

    def _follow(self, switch: int, plan: SwitchPlan) -> None:
        """Bring what hosts and channels hold at a switch into line with its plan."""
        tables = self.tables[switch]
        pipeline = tables.pipeline
        metered, bonds = set(pipeline.allowances), pipeline.bonds
        pipeline.follow(plan)
        if not metered:
            return  # It is the first plan, so nothing has been made for them yet.
        tables.retune(pipeline.meters_of(pipeline.meters.ids.by_name), partial(self.renew, switch))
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
        if tables := self.tables.get(switch):
            wanted: dict[Owner, list[Entry]] = {}
            for number, hop in hops.items():
                wanted[number] = hop_entries(number, hop, tables.pipeline) if hop else []
            self._apply(switch, wanted, hops, break_first)

    def _apply(
        self, switch: int, wanted: dict[Owner, list[Entry]], hops: Hops, break_first: bool = False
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
            if owner in receipt.retry:
                self._mark(switch, owner)
            elif owner in receipt.refused:
                self._retries.add(owner, switch, self._engine.now)
            else:
                self._retries.succeeded(owner, switch)
        again: Hops = {}
        for number, hop in hops.items():
            if number in receipt.retry:
                again[number] = hop
            elif hop and number in receipt.refused:
                self._undo(number, switch, hop)
            else:
                self._retries.succeeded(number, switch)
                self._trees.arrived(number, switch, hop)
        if again:
            self._send(switch, again)
        self._trees.unpark(switch)

    def _make_room(self, switch: int, hops: Hops, refused: Iterable[Owner]) -> set[Owner]:
        """Take out flows that only drop an unwatched stream, and return the owners that gain."""
        drops = {number for number, hop in hops.items() if hop and not hop.outputs}
        needy = [o for o in refused if o not in drops and self._retries.may_displace(o, switch)]
        channels = _numbers(self.tables[switch].mirror.owned)
        if victims := list(islice(self._trees.unwatched(switch, channels), len(needy))):
            self._await(switch, victims)
            self._send(switch, dict.fromkeys(victims))
        return set(needy[: len(victims)])

    def _undo(self, number: int, switch: int, hop: Hop) -> None:
        """Have the engine take back a refused hop, and keep what the switch served before it."""
        before = self._trees.installed(number, switch)
        kept = before if before and before.in_port == hop.in_port else None
        undone = self._engine.hop_refused(switch, hop, kept)
        tables = self.tables[switch]

        def restored(receipt: Receipt) -> None:
            self.touched.add(switch)
            self._trees.arrived(number, switch, kept, go_on=undone)
            if not undone:
                self._retries.add(number, switch, self._engine.now)
            else:
                self._retries.succeeded(number, switch)

        # This also clears a group that was made for the refused flow.
        entries = hop_entries(number, kept, tables.pipeline) if kept else []
        tables.apply({number: entries}, self.patience, restored)


def _numbers(owners: Iterable[Owner]) -> Iterator[int]:
    """The channels among some owners."""
    return (owner for owner in owners if isinstance(owner, int))
