"""The book: the only writer of links, channels, requests and earnings. It notes what it changes."""

from __future__ import annotations

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Optional

from densecast.admission.graph import Edge
from densecast.ledger.bypasses import Bypass, Bypasses, bypass_of
from densecast.ledger.channel import Channel, WritableChannel
from densecast.ledger.demand import History
from densecast.ledger.density import Density
from densecast.ledger.earnings import ACCOUNTS, Earnings, Totals
from densecast.ledger.events import Cause, ChannelId, ChannelSet, Decision, Join, LinkSet, Part, Way
from densecast.ledger.policies.maker import PolicyMaker
from densecast.ledger.proposal import Proposal, Ruling, TreeChange, check
from densecast.ledger.request import Request, amend, dearest_first, take
from densecast.ledger.rules import Rules
from densecast.ledger.view import Changes, Stirrings
from densecast.network.indexes import include, tally
from densecast.network.links import Link, Port
from densecast.network.prices import CURVES
from densecast.network.writable import WritableNetwork

Cables = tuple[tuple[Port, Port], ...]
Times = tuple[Optional[float], float, Optional[float]]
"""When a channel was last moved, grew, and resumed."""


class Book:
    """Trees and statuses change only in `commit`. The other methods enter facts.

    Only if it `prices_refusals` is the whole price of a refused request worked out, for the log.
    """

    def __init__(self, rules: Rules, prices_refusals: bool) -> None:
        self.rules = rules
        self.prices_refusals = prices_refusals
        self.now = 0.0
        self.network = WritableNetwork()
        self.density = Density(rules, self.network)
        self.bypasses = Bypasses(self.network)
        self.channels: dict[ChannelId, WritableChannel] = {}
        self.channel_ids: list[ChannelId] = []  # In order.
        self.census: Counter[str] = Counter()
        self.admitted_priorities: Counter[int] = Counter()
        self.with_waiting: set[Channel] = set()
        self.with_interrupted: set[Channel] = set()
        self.with_lost: set[Channel] = set()
        self.with_bars: set[Channel] = set()
        self.withdrawn: set[Request] = set()
        self.failed: set[Request] = set()  # Withdrawn too, but not due before `retry_at`.
        self.times_room_grew = 0  # The repairs compare it with the count that they last acted on.
        self.policies = PolicyMaker(rules)
        self.earnings: Earnings = ACCOUNTS[rules.accounts]()
        self.changes = Changes()
        self.load_fell = False  # Since the bypasses that lack room were last tried.
        self._stirrings = Stirrings()

    def advance(self, now: float) -> None:
        if now > self.now:
            self.earnings.settled = self.earnings.settled_after(now - self.now)
            self.now = self.policies.now = now

    def take_changes(self) -> Changes:
        changes, self.changes = self.changes, Changes()
        return changes

    def take_stirrings(self) -> Stirrings | None:
        """What has changed for the waiting requests since the last call, if anything has."""
        taken = self._stirrings
        if not (taken.eased or taken.richer or taken.poorer):
            return None
        self._stirrings = Stirrings()
        return taken

    def commit(self, proposal: Proposal) -> None:
        """Change trees, reservations, requests and log together, or raise Rejected and do nothing.

        Nothing can fail once the check has passed. The policy is only told afterwards.
        """
        check(proposal, self.network)
        for change in proposal.changes:
            is_richer = change.cause != "leave" or change.add
            (self._stirrings.richer if is_richer else self._stirrings.poorer).add(change.channel)
            if change.reshapes:
                self._rule_on(change, *self._reshape(change))
            else:
                for ruling in change.rulings:
                    self._decide(ruling, change.cause)
                change.channel.judge.adopt((), (), [ruling.request for ruling in change.rulings])
            if change.channel.protect and change.channel.bounded:
                self._doubt_bypasses_above(change)

    def set_bypass(self, tail: Port, bypass: Bypass | None) -> None:
        """Give a link its bypass, or none, and book the room for it."""
        self.bypasses.stale.discard(tail)
        if (old := self.bypasses.around.get(tail)) == bypass:
            return
        self.bypasses.replace(tail, bypass)
        before, after = [each or Bypass(tail, tail) for each in (old, bypass)]
        if before.path and (after.path != before.path or after.rate_bps < before.rate_bps):
            links = self.network.links
            self._ease(*[links[port] for port in before.path if port in links])
        self.changes.bypasses.add(tail)
        self.changes.reservations.update(before.path, after.path)
        self.changes.channels |= set(before.channels) ^ set(after.channels)

    def set_link(self, event: LinkSet) -> Link:
        known, curve = self.network.links.get(event.tail), CURVES[self.rules.pricing]
        if known is None:
            self.changes.channel_records.update(channel.id for channel in self.with_lost)
        idle_price = known and curve(0.0, known)
        if not (known and known.open) and event.open:
            self.bypasses.retry("no way round")
        if known:
            self.earnings.hold(known, -1)
        if known and known.delay != event.delay:
            self.bypasses.note_other_lengths()
        link = self.network.set_link(
            event.tail,
            event.head,
            event.capacity_bps,
            open=event.open,
            share=event.stream_share,
            cost=event.cost,
            delay=event.delay,
            names=event.names,
            failover=event.failover,
        )
        self.earnings.hold(link, +1)
        if curve(0.0, link) != idle_price:
            self.network.survey = None
        if detour := self.network.detours.pop(link.tail, None):
            self._end_detour(detour)
        if link.tail in self.bypasses.around:
            self.bypasses.stale.add(link.tail)
        self.bypasses.note_squeeze(link)
        self.changes.links.add(link.tail)
        self._room_grew(link)
        return link

    def remove_link(self, link: Link) -> Sequence[Channel]:
        """Remove a link or a detour. Returns the channels that were on it.

        Those that have a bypass go on by it. The others' trees keep the link as `lost`. They do not
        count as changed until they are repaired, since there may be very many. Their records show a
        lost link by naming one that is not there.
        """
        channels = [self.channels[id] for id in sorted(link.reservations)]
        for channel in channels:
            self._release(channel, link.head.switch)
            channel.lost.add(link.head.switch)
            self.with_lost.add(channel)
        if link.via:
            del self.network.detours[link.tail]
            self.changes.channel_records.update(channel.id for channel in channels)
        else:
            for bypass in self.bypasses.over(link):
                self.set_bypass(bypass.tail, None)
                self.bypasses.stale.add(bypass.tail)
            self.bypasses.note_other_lengths()
            self.network.remove(link)
            if own := self.bypasses.around.get(link.tail):
                self._begin_detour(own, channels)
        self._stirrings.eased.add(link)  # A policy may now allow ways that were too long.
        self.changes.links.add(link.tail)
        return channels

    def set_drain(self, part: Part, since: float | None) -> list[Link]:
        """Close a cable or a switch to streams and bypasses, or with None open it again."""
        links = self.network.set_drain(part, since)
        for link in links:
            self.bypasses.stale.update(bypass.tail for bypass in self.bypasses.over(link))
            self.changes.links.add(link.tail)
        self.bypasses.retry("no way round", "no room")
        self.bypasses.note_other_lengths()
        self._room_grew(*links)  # Either way, a policy may now allow other paths.
        return links

    def log(self, decision: Decision) -> None:
        """Log a decision that changes no request."""
        self.changes.decisions.append(decision)

    def measure(self, link: Link, other_bps: int) -> None:
        """Set the other traffic on a link."""
        if other_bps < link.other_bps:
            self._ease(link)
        self.network.measure(link, other_bps)
        self.changes.link_records.add(link.tail)

    def lift_limit(self, port: Port) -> None:
        """Put a port's hosts back at their switch, ahead of the removal of its links."""
        self.network.lift_limit(port)

    def note_density(self) -> None:
        """Note whether demand, or the passing of time, has lowered the density."""
        if self.with_waiting and self.density.has_fallen(self.now):
            self._stirrings.richer |= self.with_waiting

    def open_channel(self, event: ChannelSet) -> WritableChannel:
        channel = self.channels[event.channel] = WritableChannel(event, self.network, self.policies)
        insort(self.channel_ids, channel.id)
        self.changes.hops[channel.id].add(channel.switch)
        self.changes.channels.add(channel.id)
        return channel

    def update_channel(self, event: ChannelSet) -> None:
        """Take a source's new port, rate and terms. A higher rate may overbook links."""
        channel = self.channels[event.channel]
        before_bps, links = channel.reserved_bps, list(channel.links.values())
        self._count_demand(channel, -1)
        for link in links:
            self._release(channel, link.head.switch)
        if channel.idle and not event.idle:
            channel.resumed_at = self.now
        self.changes.hops[channel.id].update((channel.switch, event.switch))
        channel.set_terms(event)
        for link in links:
            self._reserve(channel, link.tail)
        self._count_demand(channel, +1)
        if channel.reserved_bps > before_bps:
            channel.grew_at = self.now
        self.changes.channels.add(channel.id)
        self._room_grew()

    def close_channel(self, channel: Channel) -> None:
        """Forget a channel that has no requests left."""
        self.commit(Proposal([TreeChange(channel, "leave", drop=list(channel.tree))]))
        del self.channels[channel.id]
        del self.channel_ids[bisect_left(self.channel_ids, channel.id)]
        self.with_bars.discard(channel)

    def bar(self, channel: Channel, barred_until: Iterable[tuple[Port, float]]) -> None:
        """Keep a channel off each of these ports until a time."""
        for port, until in barred_until:
            channel.weights.barred_until[port] = until
            self.with_bars.add(channel)

    def lift_bars(self) -> None:
        """End the bars whose time is up."""
        for channel in list(self.with_bars):
            barred = channel.weights.barred_until
            for port in [port for port, until in barred.items() if until <= self.now]:
                del barred[port]
                self.changes.channels.add(channel.id)
                self._room_grew(*filter(None, [self.network.links.get(port)]))
            if not barred:
                self.with_bars.remove(channel)

    def arrive(self, event: Join) -> Request:
        """Count a new request as demand. It is entered in its channel with its first verdict."""
        request = Request(
            channel=event.channel,
            receiver=event.receiver,
            revenue=event.revenue,
            arrived=self.now,
            priority=event.priority,
            duration=event.duration,
            paid=event.paid,
            node=self.network.node_at(event.receiver.port),
        )
        self.density.demand.arrive(self.channels[event.channel], request)
        return request

    def set_priority(self, request: Request, priority: int, is_ordered: bool = False) -> None:
        self._edit(request, priority=priority, is_ordered=is_ordered)
        self._stirrings.richer.add(self.channels[request.channel])
        self._room_grew()

    def set_bid(self, request: Request, bid: float | None) -> None:
        amend(request, bid=bid)
        self._stirrings.richer.add(self.channels[request.channel])
        self.changes.requests.add(request)

    def withdraw(self, request: Request) -> None:
        """Take a request away from its policy. One that waits is then due to be offered again."""
        self._edit(request, withdrawn=True)
        self._stirrings.richer.add(self.channels[request.channel])
        self.channels[request.channel].judge.withdraw(request)

    def retry_failed(self, due_by: float) -> None:
        """Let the requests that made their policy fail be offered again, if it is time."""
        for request in [r for r in self.failed if (r.retry_at or 0.0) <= due_by]:
            self._edit(request, retry_at=None)

    def prepare_new_root(self, channel: Channel) -> None:
        """Withdraw the waiting requests, and put every request at the node that its port now has.

        A tree with a new root gets a new policy, which knows nothing of the old one's refusals.
        """
        for request in sorted(channel.waiting, key=dearest_first):
            self.withdraw(request)
        for request in sorted(channel.requests.values(), key=dearest_first):
            self._edit(request, node=self.network.node_at(request.receiver.port))

    def restore(self, now: float, settled: Totals, history: History) -> None:
        self.now, self.earnings.settled, self.density.demand.history = now, settled, history
        self.policies.now = now

    def restore_channel(
        self, terms: ChannelSet, edges: list[Edge], lost: Iterable[int], times: Times
    ) -> Channel:
        channel = self.open_channel(terms)
        channel.moved_at, channel.grew_at, channel.resumed_at = times
        channel.tree.graft(edges)
        channel.lost.update(lost)
        include(self.with_lost, channel, bool(channel.lost))
        for edge in edges:
            if edge.child not in channel.lost:
                self._reserve(channel, edge.link)
        return channel

    def restore_request(self, request: Request, is_known_to_policy: bool) -> None:
        amend(request, node=self.network.node_at(request.receiver.port))
        if request.status == "refused" and self.rules.late_admission:
            amend(request, status="waiting")
        if request.status == "waiting" and not is_known_to_policy:
            amend(request, withdrawn=True)
        self._index(request, +1)
        self.density.demand.count(self.channels[request.channel], request, +1)

    def _room_grew(self, *links: Link) -> None:
        self.times_room_grew += 1
        self._ease(*links)

    def _ease(self, *links: Link) -> None:
        self.load_fell = True
        self._stirrings.eased.update(links)

    def _count_demand(self, channel: Channel, sign: int) -> None:
        for request in channel.requests.values():
            self.density.demand.count(channel, request, sign)

    def _reserve(self, channel: WritableChannel, tail: Port) -> None:
        link = self.network.link_from(tail)
        channel.links[link.head.switch] = link
        self.earnings.hold(link, -1)
        self.network.reserve(link, channel.id, channel.rate_bps, channel.idle)
        self.earnings.hold(link, +1)
        self._note_reservation(channel, link)
        self.changes.hops[channel.id].update((tail.switch, link.head.switch))

    def _release(self, channel: WritableChannel, node: int) -> None:
        """End a channel's reservation on the link into `node`."""
        link = channel.links.pop(node)
        self.earnings.hold(link, -1)
        self.network.release(link, channel.id, channel.rate_bps)
        self.earnings.hold(link, +1)
        self._note_reservation(channel, link)
        self._room_grew(*link.carriers)

    def _note_reservation(self, channel: Channel, link: Link) -> None:
        for carrier in link.carriers:
            self.bypasses.note_squeeze(carrier)
            self.changes.reservations.add(carrier.tail)
        if link.via:
            self.changes.bypasses.add(link.tail)
        elif channel.protect:
            self.bypasses.stale.add(link.tail)

    def _begin_detour(self, bypass: Bypass, cut_off: list[WritableChannel]) -> None:
        """Put the channels of a failed link onto its bypass, as far as its room is still free."""
        self.set_bypass(bypass.tail, None)
        self.bypasses.open_detour(Way(bypass.tail, bypass.head, bypass.path))
        carriers, protected = [self.network.links[t] for t in bypass.path], set(bypass.channels)
        for channel in [channel for channel in cut_off if channel.id in protected]:
            if all(k.reserved_bps + channel.reserved_bps <= k.capacity_bps for k in carriers):
                channel.lost.remove(bypass.head.switch)
                include(self.with_lost, channel, bool(channel.lost))
                self._reserve(channel, bypass.tail)

    def _end_detour(self, detour: Link) -> None:
        """Put a detour's channels back onto their link. Its path is their bypass again."""
        bypass = bypass_of(detour)
        for id in bypass.channels:
            self._release(self.channels[id], detour.head.switch)
            self._reserve(self.channels[id], detour.tail)
        self.set_bypass(detour.tail, bypass)

    def _doubt_bypasses_above(self, change: TreeChange) -> None:
        """Have bypasses planned again if other nodes now depend on them, for the sake of bounds."""
        channel = change.channel
        nodes = {edge.parent for edge in (*change.add, *change.drop)}
        ruled = {ruling.request.node for ruling in change.rulings}
        nodes |= {node for node in ruled if len(channel.at.get(node, ())) <= 1}
        self.bypasses.stale.update(link.tail for n in nodes for link in channel.cables_to(n))

    def _edit(self, request: Request, **fields: object) -> None:
        self._index(request, -1)
        amend(request, **fields)
        self._index(request, +1)

    def _index(self, request: Request, sign: int) -> None:
        """Enter a request in the indexes, or take it out before any of its fields changes."""
        channel = self.channels[request.channel]
        channel.index(request, sign)
        if request.status == "admitted":
            tally(self.admitted_priorities, request.priority, sign)
            self.changes.hops[channel.id].add(request.switch)
        elif request.withdrawn and request.status == "waiting":
            include(self.withdrawn if request.retry_at is None else self.failed, request, sign > 0)
        else:
            include(self.with_waiting, channel, bool(channel.waiting))
            include(self.with_interrupted, channel, bool(channel.interrupted))
        self.census[request.status] += sign
        self.earnings.count(request, sign)
        self.changes.channels.add(channel.id)
        self.changes.requests.add(request)

    def _reshape(self, change: TreeChange) -> tuple[list[Request], list[Request]]:
        """Change a tree and its reservations. Returns the requests at the nodes lost and gained."""
        channel, tree = self.channels[change.channel.id], change.channel.tree
        before, after = {edge.child for edge in change.drop}, {edge.child for edge in change.add}
        for edge in change.drop:
            tree.remove(edge.child)
            if edge.child in channel.lost:
                channel.lost.remove(edge.child)
            else:
                self._release(channel, edge.child)
            self.changes.hops[channel.id].update((edge.parent, edge.child))
        include(self.with_lost, channel, bool(channel.lost))
        if change.root is not None:
            before.add(tree.source)
            after.add(change.root)
            tree.source = change.root
        tree.graft(change.add)
        kept = {edge.link for edge in change.drop}
        for edge in change.add:
            self._reserve(channel, edge.link)
            if edge.link not in kept:
                self.earnings.take(channel.links[edge.child], channel.rate_bps)
        self.changes.channels.add(channel.id)
        return (
            [request for node in before - after for request in channel.at.get(node, ())],
            [request for node in after - before for request in channel.at.get(node, ())],
        )

    def _rule_on(
        self, change: TreeChange, unreached: list[Request], reached: list[Request]
    ) -> None:
        """Carry out a change's rulings, and make every other request follow the tree."""
        channel, cause = self.channels[change.channel.id], change.cause
        added = [channel.links[edge.child] for edge in change.add]
        cables = tuple([link.ends for link in added if not link.faces_host])
        if change.moves:
            if cause == "overload":
                channel.moved_at = self.now
            self.log(Decision(self.now, channel.id, None, "moved", cause, links=cables))
            cables = ()
        for ruling in change.rulings:
            self._decide(ruling, cause, cables if ruling.verdict == "admitted" else ())
        for request in sorted(unreached, key=dearest_first):
            if request.status == "admitted":
                self._decide(Ruling(request, "interrupted", change.details), cause)
        for request in sorted(reached, key=lambda request: request.receiver):
            if request in channel.waiting and channel.judge.admits_late:
                self._decide(Ruling(request, "admitted"), "late")
            elif request.status == "interrupted" and not channel.is_barred(request):
                self._decide(Ruling(request, "admitted"), "repair")
        if change.root is not None:
            channel.start_policy()
        else:
            ruled = [*(ruling.request for ruling in change.rulings), *reached]
            channel.judge.adopt(change.add, change.drop, ruled)

    def _decide(self, ruling: Ruling, cause: Cause, cables: Cables = ()) -> None:
        """Give a request its new status, and log the decision unless it repeats the last."""
        request, verdict, before = ruling.request, ruling.verdict, ruling.request.decision
        channel = self.channels[request.channel]
        decision = Decision(
            time=self.now,
            channel=channel.id,
            receiver=request.receiver,
            verdict=verdict,
            cause=ruling.cause or cause,
            revenue=request.revenue,
            paid=request.paid,
            links=cables,
            **ruling.details,
        )
        if before is not None:
            self._index(request, -1)
        self.earnings.enter(request, decision, ruling.live_revenue)
        take(request, decision)
        if verdict == "left":
            del channel.requests[request.receiver]
            self.density.demand.depart(channel, request)
        else:
            self._index(request, +1)
        unchanged = before and (before.verdict, before.error) == (verdict, decision.error)
        if not (unchanged and verdict == "waiting"):
            self.changes.decisions.append(decision)
        if verdict == "admitted" and channel.is_barred(request):
            self._decide(Ruling(request, "interrupted"), "failure")
