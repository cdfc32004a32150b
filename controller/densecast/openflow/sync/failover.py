"""How bypasses fare in the switches, and what to do where one is refused, in the way or in use."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import islice

from densecast.engine.engine import Engine
from densecast.engine.forwarding import BypassPlan, Hop, Unconfirmed
from densecast.ledger.events import Way
from densecast.network.links import Port
from densecast.openflow.pipeline.bypasses import turns_to
from densecast.openflow.sync.bypasses import ConfirmedBypasses
from densecast.openflow.sync.mirror import BypassEnd, Owner
from densecast.openflow.sync.rollout import Hops
from densecast.openflow.sync.tables import Receipt, Tables
from densecast.openflow.sync.trees import Trees


class Failover:
    """Tracks which bypasses are installed, and gives one up rather than lose its channel."""

    def __init__(self, engine: Engine, trees: Trees, tables: Mapping[int, Tables]) -> None:
        self.confirmed = ConfirmedBypasses()
        self._engine = engine
        self._forwarding = engine.forwarding
        self._links = engine.view.ledger.network.links
        self._trees = trees
        self._tables = tables

    def unconfirmed(self, number: int, tail: Port) -> Unconfirmed | None:
        """A switch that has not confirmed its part in a channel's bypass of a link, if any."""
        bypass = self._forwarding.bypass(tail)
        return self.confirmed.lacking(number, bypass) if bypass else None

    def note_hop(self, switch: int, number: int, hop: Hop | None, receipt: Receipt) -> None:
        """Note which of its bypasses a switch has taken with a hop."""
        held = set()
        if hop and hop.ways_round:
            mirror, end = self._tables[switch].mirror, BypassEnd(number)
            entries = [each for each in mirror.owned.get(number, ()) if each.key in mirror.entries]
            held = {bypass for bypass in hop.bypasses if turns_to(bypass, entries)}
            if hop.backup and end in mirror.owned and end not in receipt.refused:
                held.add(hop.backup)
        wanted = set(hop.ways_round if hop else ())
        self.confirmed.note(switch, number, wanted, held, self._engine.now)

    def note_passing(self, switch: int, bypass: BypassPlan, receipt: Receipt) -> None:
        """Note whether a switch on the way has taken a bypass's flow, if it was sent one."""
        sent = {bypass} if bypass in self._tables[switch].mirror.owned else set()
        held = sent - receipt.refused - receipt.retry
        self.confirmed.note(switch, bypass, sent, held, self._engine.now)

    def do_without(self, switch: int, number: int, hop: Hop) -> bool:
        """Drop a refused hop's unused bypasses, which may be the cause. False if it has none."""
        sent = self.confirmed.to_send(switch, number, hop).bypasses
        spare = [bypass for bypass in sent if bypass.link in self._links]
        for bypass in spare:
            self.confirmed.give_up(switch, number, bypass, self._engine.now)
        return bool(spare)

    def make_room(self, switch: int, hops: Hops, flows: int, patience: float) -> int:
        """Take out up to this many flows of bypasses that are not in use, and return how many."""
        spares = list(islice(self._spares(switch, hops), flows))
        for owner, bypass in spares:
            user = owner.number if isinstance(owner, BypassEnd) else owner
            self.confirmed.give_up(switch, user, bypass, self._engine.now)
            self._tables[switch].apply({owner: []}, patience, lambda _: None)
        return len(spares)

    def unused_flows(self, switch: int, hops: Hops) -> set[Owner]:
        """The owners whose old flows may be deleted before the new are added, to make room.

        A protected channel has a flow for its link and one for the bypass, and uses only one.
        """
        unused: set[Owner] = set()
        for number, hop in hops.items():
            before = self._trees.installed(number, switch)
            if hop and before and before.backup and before.in_port != hop.in_port:
                unused.add(BypassEnd(number) if before.backup.link in self._links else number)
        return unused

    def ways_before_move(self, number: int) -> tuple[Way, ...]:
        """The links and bypasses by which a channel still reaches its switches, if it is moving."""
        ways = []
        for switch, hop in sorted(self._trees.moving(number).items()):
            head, tail = Port(switch, hop.in_port), self._forwarding.upstream(switch, hop.in_port)
            if tail and tail in self._links:
                ways.append(Way(tail, head))
            elif hop.backup and not self.confirmed.lacking(number, hop.backup):
                ways.append(Way(hop.backup.link, head, tuple([out for out, _ in hop.backup.path])))
        return tuple(ways)

    def end_empty_detours(self) -> None:
        """Have the engine take channels off the bypasses that do not in fact carry them.

        A switch may have refused its part. And a stream that leaves one bypass cannot enter another
        at the same switch.
        """
        detours = self._forwarding.detours()
        ends = {(number, bypass.end.switch) for number, bypass in detours}
        for number, bypass in detours:
            lacking = self.confirmed.lacking(number, bypass)
            if (lacking and lacking.refused_at is not None) or (number, bypass.link.switch) in ends:
                self._engine.bypass_failed(number, bypass.link)

    def _spares(self, switch: int, hops: Hops) -> Iterator[tuple[Owner, BypassPlan]]:
        """The bypasses of working links that have a flow in a switch, each after its owner."""
        mirror = self._tables[switch].mirror
        for owner, entries in reversed(mirror.owned.items()):
            bypass = owner
            if isinstance(owner, BypassEnd):
                hop = hops.get(owner.number) or self._trees.installed(owner.number, switch)
                bypass = hop and hop.backup
            if isinstance(bypass, BypassPlan) and bypass.link in self._links:
                is_held = all(entry.key in mirror.entries for entry in entries)
                if is_held and owner not in mirror.unconfirmed:
                    yield owner, bypass
