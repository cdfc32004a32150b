"""The ledger: every channel and request, and the one step that changes a tree or a status."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from densecast.admission.graph import Edge
from densecast.ledger.channel import Channel
from densecast.ledger.demand import tally
from densecast.ledger.density import Density
from densecast.ledger.earnings import Accruing, Totals
from densecast.ledger.events import Cause, ChannelId, Decision, Event, Resume
from densecast.ledger.handlers import HANDLERS
from densecast.ledger.proposal import Change, Proposal, Ruling, check
from densecast.ledger.replanning import Replanning
from densecast.ledger.request import Request, dearest_first
from densecast.ledger.review import Review
from densecast.ledger.rules import Rules
from densecast.network.links import Network, Port

RETRY_SECONDS = 30.0
"""How long a request that made its policy fail waits before it is offered again."""


@dataclass
class Changes:
    """What events touched, for whoever forwards, stores or logs.

    `links` changed in themselves, and `reservations` names the links whose reservations did.
    """

    decisions: list[Decision] = field(default_factory=list)
    channels: set[ChannelId] = field(default_factory=set)
    requests: set[Request] = field(default_factory=set)
    links: set[Port] = field(default_factory=set)
    reservations: set[Port] = field(default_factory=set)


class Ledger:
    """Give it events with `apply`, and collect what they caused with `take_changes`."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.now = 0.0
        self.network = Network()
        self.density = Density(rules, self.network)
        self.review = Review()
        self.replanning = Replanning()
        self.channels: dict[ChannelId, Channel] = {}
        self.channel_ids: list[ChannelId] = []  # In order.
        self.settled = Totals()
        self.changes = Changes()
        self.prices_fell = False
        self.room_grew = False
        # Indexes of what a tick has to look at.
        self.withdrawn: set[Request] = set()
        self.failed: set[Request] = set()
        self.with_waiting: set[Channel] = set()
        self.with_interrupted: set[Channel] = set()
        self.with_bars: set[Channel] = set()
        self.in_repair: set[Channel] = set()
        self.counting_overload: set[Port] = set()
        self.admitted_priorities: Counter[int] = Counter()
        self._census: Counter[str] = Counter()
        self._accruing = Accruing()

    def apply(self, event: Event) -> None:
        self.now = max(self.now, event.time)
        HANDLERS[type(event)](self, event)

    @property
    def repairing(self) -> bool:
        """Whether a repair is unfinished. Each `Resume` event runs one more slice of it."""
        return bool(self.in_repair)

    def finish_repairs(self) -> None:
        """Run the remaining slices of repair at once, for a caller that has nothing else to do."""
        while self.repairing:
            self.apply(Resume(self.now))

    def take_changes(self) -> Changes:
        """All that changed since the last call."""
        changes, self.changes = self.changes, Changes()
        return changes

    @property
    def at_rest(self) -> bool:
        """True if a tick would change nothing."""
        return self.rests_until == math.inf

    @property
    def rests_until(self) -> float:
        """The time before which a tick would change nothing, unless another event comes."""
        busy = (
            self.prices_fell
            or self.room_grew
            or self.review.under_way
            or self.withdrawn
            or self.failed
            or self.in_repair
            or self.with_bars
            or self.network.strained
            or self.counting_overload
            or self.replanning.due
        )
        return self.now if busy else self.density.steady_until(self.now)

    def requests(self) -> Iterator[Request]:
        for channel in self.channels.values():
            yield from channel.requests.values()

    def totals(self, now: float) -> Totals:
        """The totals if every active request ended now."""
        return self._accruing.on_top_of(self.settled, max(now, self.now))

    def census(self) -> dict[str, int]:
        """The number of active requests of each status."""
        return {s: self._census[s] for s in ("admitted", "waiting", "refused", "interrupted")}

    def commit(self, proposal: Proposal) -> None:
        """Change trees, reservations, requests and log together, or raise Rejected and do nothing.

        Nothing can fail once the check has passed. The policy is only told afterwards.
        """
        check(proposal, self.network)
        for change in proposal.changes:
            unreached, reached = self._reshape(change)
            self._rule_on(change, unreached, reached)

    def set_rate(self, channel: Channel, rate_bps: int, idle: bool) -> None:
        """Take a source's new rate. It is a fact and no proposal, so it may overbook links."""
        before_bps, links = channel.reserved_bps, list(channel.links.values())
        for link in links:
            self.release(channel, link.head.switch)
        if channel.idle and not idle:
            channel.resumed_at = self.now
        channel.weights.rate_bps, channel.idle = rate_bps, idle
        for link in links:
            self.reserve(channel, link.tail)
        if channel.reserved_bps > before_bps:
            channel.grew_at = self.now

    def reserve(self, channel: Channel, tail: Port) -> None:
        link = self.network.links[tail]
        channel.links[link.head.switch] = link
        self.network.reserve(link, channel.id, channel.rate_bps, channel.idle)
        self.changes.reservations.add(tail)

    def release(self, channel: Channel, node: int) -> None:
        """End a channel's reservation on the link into `node`."""
        link = channel.links.pop(node)
        self.network.release(link, channel.id, channel.rate_bps)
        self.changes.reservations.add(link.tail)
        self.prices_fell = self.room_grew = True

    def file(self, request: Request) -> None:
        """Enter a request in the indexes, by its status."""
        channel, port = self.channels[request.channel], request.receiver.port
        channel.requests[request.receiver] = request
        channel.at.setdefault(request.node, []).append(request)
        if request.status == "admitted":
            tally(channel.ports, port, +1)
            tally(self.admitted_priorities, request.priority, +1)
        elif request.status == "interrupted":
            channel.interrupted.add(request)
            channel.cut_off_at = None
            self.with_interrupted.add(channel)
        elif request.withdrawn:
            (self.withdrawn if request.retry_at is None else self.failed).add(request)
        elif request.status == "waiting":
            channel.waiting.add(request)
            self.with_waiting.add(channel)
        self._census[request.status] += 1
        self._accruing.add(request)
        self.changes.channels.add(channel.id)
        self.changes.requests.add(request)

    def unfile(self, request: Request) -> None:
        """Take a request out of the indexes, before any of its fields is changed."""
        channel = self.channels[request.channel]
        channel.at[request.node].remove(request)
        if not channel.at[request.node]:
            del channel.at[request.node]
        if request.status == "admitted":
            tally(channel.ports, request.receiver.port, -1)
            tally(self.admitted_priorities, request.priority, -1)
        else:
            for requests in (channel.waiting, channel.interrupted, self.withdrawn, self.failed):
                requests.discard(request)
            if not channel.waiting:
                self.with_waiting.discard(channel)
            if not channel.interrupted:
                self.with_interrupted.discard(channel)
        self._census[request.status] -= 1
        self._accruing.remove(request)

    def _reshape(self, change: Change) -> tuple[list[Request], list[Request]]:
        """Change a tree and its reservations. Returns the requests at the nodes lost and gained."""
        channel, tree = change.channel, change.channel.tree
        before, after = {edge.child for edge in change.drop}, {edge.child for edge in change.add}
        for edge in change.drop:
            tree.remove(edge.child)
            if edge.child in channel.lost:
                channel.lost.remove(edge.child)
            else:
                self.release(channel, edge.child)
        if change.root is not None:
            before.add(tree.source)
            after.add(change.root)
            tree.source, channel.cut_off_at = change.root, None
        tree.graft(change.add)
        for edge in change.add:
            self.reserve(channel, edge.link)
        self.changes.channels.add(channel.id)
        return (
            [request for node in before - after for request in channel.at.get(node, ())],
            [request for node in after - before for request in channel.at.get(node, ())],
        )

    def _rule_on(self, change: Change, unreached: list[Request], reached: list[Request]) -> None:
        """Carry out a change's rulings, and make every other request follow the tree."""
        channel, cause = change.channel, change.cause
        links = self._cables(change.add)
        if change.moves:
            if cause != "replan":  # That must not hold up a move off an overloaded link.
                channel.moved_at = self.now
            decision = Decision(self.now, channel.id, None, "moved", cause, links=links)
            self.changes.decisions.append(decision)
            links = ()
        for ruling in change.rulings:
            self._set(channel, ruling, cause, links if ruling.verdict == "admitted" else ())
        for request in sorted(unreached, key=dearest_first):
            if request.status == "admitted":
                self._set(channel, Ruling(request, "interrupted", change.details), cause)
        for request in sorted(reached, key=lambda request: request.receiver):
            barred = request.receiver.port in channel.weights.barred_until
            if request in channel.waiting and channel.policy.late_admission:
                self._set(channel, Ruling(request, "admitted"), "late")
            elif request.status == "interrupted" and not barred:
                self._set(channel, Ruling(request, "admitted"), "repair")
        if change.root is not None:
            channel.start_policy(self.rules)
        else:
            ruled = (*(ruling.request for ruling in change.rulings), *reached)
            channel.tell_policy(change.add, change.drop, [r.receiver for r in ruled if r.promised])

    def _set(
        self,
        channel: Channel,
        ruling: Ruling,
        cause: Cause,
        links: tuple[tuple[Port, Port], ...] = (),
    ) -> None:
        """Give a request its new status, and log the decision unless it repeats the last."""
        request, verdict, settled = ruling.request, ruling.verdict, self.settled
        before, name = request.decision, request.receiver
        if before is not None:
            self.unfile(request)
        else:
            settled.requests += 1
            settled.offered_revenue += request.revenue
        decision = Decision(
            self.now,
            channel.id,
            name,
            verdict,
            cause,
            request.revenue,
            links=links,
            **ruling.details,
        )
        if verdict == "admitted":
            if not request.promised:
                request.on_arrival = cause == "join"
                settled.admitted += 1
                settled.admitted_on_arrival += request.on_arrival
            request.served_since = self.now
        elif verdict == "left":
            settled.settle(request, self.now)
        elif request.served_since is not None:
            request.served_before += self.now - request.served_since
            request.served_since = None
        settled.live_revenue += ruling.live_revenue
        settled.inexact += not decision.exact
        settled.policy_errors += decision.error is not None
        request.status, request.decision = verdict, decision
        request.withdrawn = verdict == "waiting" and decision.error is not None
        request.retry_at = self.now + RETRY_SECONDS if request.withdrawn else None

        if verdict == "left":
            del channel.requests[name]
            self.changes.requests.add(request)
        else:
            self.file(request)
        unchanged = before and (before.verdict, before.error) == (verdict, decision.error)
        if not (unchanged and verdict == "waiting"):
            self.changes.decisions.append(decision)
        if verdict == "admitted" and name.port in channel.weights.barred_until:
            self._set(channel, Ruling(request, "interrupted"), "failure")

    def _cables(self, edges: Iterable[Edge]) -> tuple[tuple[Port, Port], ...]:
        links = [self.network.links[edge.link] for edge in edges]
        return tuple([(link.tail, link.head) for link in links if not link.faces_host])
