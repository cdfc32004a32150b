"""The ledger's face: events go in, and changes and answers come out.

Each event's facts are entered in the book. What follows from them is left to the scheduler.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

from densecast.admission.tree import Tree
from densecast.ledger import events
from densecast.ledger.book import Book
from densecast.ledger.bounds import Span
from densecast.ledger.bypasses import Bypass, Shortfall, bypass_of
from densecast.ledger.channel import Channel
from densecast.ledger.earnings import Rates, Totals
from densecast.ledger.propose import admit
from densecast.ledger.request import Request
from densecast.ledger.rules import Rules
from densecast.ledger.scheduler import Scheduler
from densecast.ledger.view import Changes
from densecast.network.links import Link, Port, host_node

__all__ = ["Changes", "Ledger"]


class Ledger:
    """Give it events with `apply`, and collect what they caused with `take_changes`.

    All else only reads. `book` and `scheduler` are for `records`, which saves and restores them.
    """

    def __init__(self, rules: Rules, *, is_logged: bool = True) -> None:
        self.rules = rules
        self.book = book = Book(rules, prices_refusals=is_logged)
        self.scheduler = Scheduler(book)
        self.network = book.network
        self.channels = book.channels
        self.channel_ids = book.channel_ids
        self.admitted_priorities = book.admitted_priorities

    def apply(self, event: events.Event) -> None:
        self.book.advance(event.time)
        with self.book.policies.seeded(float(self.now), self.settled.requests):
            _HANDLERS[type(event)](self, event)
        self.scheduler.end_event()

    def finish_repairs(self) -> None:
        """Run the remaining slices of repair at once, for a caller that has nothing else to do."""
        while self.repairing:
            self.apply(events.Resume(self.now))

    def take_changes(self) -> Changes:
        """All that changed since the last call."""
        return self.book.take_changes()

    @property
    def now(self) -> float:
        return self.book.now

    @property
    def repairing(self) -> bool:
        """Whether a repair is unfinished. Each `Resume` event runs one more slice of it."""
        return self.scheduler.repairing or bool(self.book.bypasses.stale)

    @property
    def at_rest(self) -> bool:
        """True if a tick would change nothing."""
        return self.rests_until == math.inf

    @property
    def rests_until(self) -> float:
        """The time before which a tick would change nothing, unless another event comes."""
        return self.scheduler.rests_until

    @property
    def has_failed_requests(self) -> bool:
        """Whether any request is waiting because its policy failed."""
        return bool(self.book.failed)

    @property
    def settled(self) -> Totals:
        """The totals at the last event, less the revenue that depends on how requests end."""
        return self.book.earnings.settled

    def settled_at(self, now: float) -> Totals:
        return self.book.earnings.settled_after(max(0.0, now - self.now))

    def totals(self, now: float) -> Totals:
        """The totals if every active request ended now."""
        return self.book.earnings.totals(self.now, max(now, self.now))

    def earned(self, request: Request, now: float) -> float:
        """What a request has earned, if it ends now."""
        return self.book.earnings.earned(request, now)

    @property
    def rates(self) -> Rates | None:
        """Under hourly accounts, what an hour now brings and costs."""
        return self.book.earnings.rates

    def requests(self) -> Iterator[Request]:
        for channel in self.channels.values():
            yield from channel.requests.values()

    def census(self) -> dict[str, int]:
        """The number of active requests of each status."""
        return {s: self.book.census[s] for s in ("admitted", "waiting", "refused", "interrupted")}

    def quote(self, request: Request, now: float) -> admit.Quote:
        """What the policy would now ask of a request that it has not admitted. Nothing changes."""
        return admit.quote(self.book, request, now)

    def beyond_bounds(self, request: Request) -> Span | None:
        """The fewest hops and the least delay to a request, if no path at all keeps its bounds.

        A measure that the channel does not bound is given as 0.
        """
        channel = self.channels[request.channel]
        if not channel.bounded or not self.network.connected(channel.root, request.node):
            return None
        bounds = channel.bounds(Tree(channel.root))
        servable = bounds.branch_to(request.node, lambda link: 0.0) is not None
        return None if servable else bounds.least_to(request.node)

    def bypass(self, tail: Port) -> Bypass | None:
        """The way round a link, if it has one. A failed link keeps it while it is in use."""
        if detour := self.network.detours.get(tail):
            return bypass_of(detour)
        found = self.book.bypasses.around.get(tail)
        return found if found and found.path else None

    def bypasses(self) -> list[Bypass]:
        booked = [bypass for bypass in self.book.bypasses.around.values() if bypass.path]
        return [*booked, *map(bypass_of, self.network.detours.values())]

    def unprotected(self, channel: Channel) -> dict[Link, Shortfall]:
        """The cables at which a channel that is to be protected is not, and why."""
        gaps: dict[Link, Shortfall] = {}
        for link in channel.links.values() if channel.protect else ():
            bypass = self.book.bypasses.around.get(link.tail, Bypass(link.tail, link.head))
            if link.via:
                gaps[link] = "in use"
            elif not link.faces_host and channel.id not in bypass.channels:
                gaps[link] = bypass.shortfall or "not yet"
            elif channel.id in (bypass.out_of_bounds or ()):
                gaps[link] = "bounds"
        return gaps

    def unprotected_since(self, link: Link) -> float:
        """Since when a link that `unprotected` names has left some channel without a bypass."""
        bypass = self.book.bypasses.around.get(link.tail)
        return self.now if bypass is None or bypass.short_since is None else bypass.short_since

    def _link_set(self, event: events.LinkSet) -> None:
        known = self.network.links.get(event.tail) or self.network.detours.get(event.tail)
        if known and known.head != event.head:
            self.scheduler.link_lost(known)
        slower = known and (known.via or event.delay > known.delay)
        cost = known.cost if known and known.open else math.inf
        link = self.book.set_link(event)
        for id in sorted(link.reservations) if slower else ():
            self.scheduler.keep_bounds(self.channels[id])
        self.scheduler.grant()
        if link.cost != cost:
            self.scheduler.cost_changed(link, was=cost)

    def _links_lost(self, event: events.LinksLost) -> None:
        under_way = self.scheduler.repairing
        for tail in event.tails:
            if link := self.network.links.get(tail):
                self.scheduler.link_lost(link)
        if not under_way:  # Many links fail together in a split, and one slice is enough.
            self.scheduler.repair_slice()

    def _port_limit_set(self, event: events.PortLimitSet) -> None:
        """Add, change or remove a host port's pair of links.

        A new limit starts unbounded and is then cut, so that those admitted are shed in due order.
        """
        network, port, hosts = self.network, event.port, Port(host_node(event.port), 0)
        ends = [(port, hosts), (hosts, port)]
        unbounded = [events.LinkSet(event.time, *pair, sys.maxsize, cost=0.0) for pair in ends]
        was_at = network.node_at(port)
        if not event.capacity_bps:
            self.book.lift_limit(port)
        elif port not in network.limited:
            for each in unbounded:
                self._link_set(each)
        if network.node_at(port) != was_at:
            for _, channel in sorted(self.channels.items()):
                if port in (channel.port, *[r.receiver.port for r in channel.at.get(was_at, ())]):
                    self.scheduler.rehome(channel)
        for each in unbounded:
            if event.capacity_bps:
                self._link_set(
                    each._replace(capacity_bps=event.capacity_bps, stream_share=event.stream_share)
                )
            elif (link := network.links.get(each.tail)) and link.head == each.head:
                self.scheduler.link_lost(link)

    def _load_measured(self, event: events.LoadMeasured) -> None:
        for tail, other_bps in event.loads:
            if link := self.network.links.get(tail):
                self.book.measure(link, other_bps)
        self.scheduler.grant()

    def _channel_set(self, event: events.ChannelSet) -> None:
        if (channel := self.channels.get(event.channel)) is None:
            self.book.open_channel(event)
            return
        resumes = channel.idle and not event.idle
        self.book.update_channel(channel, event)
        if self.network.node_at(channel.port) != channel.root:
            self.scheduler.source_moved(channel)
        self.scheduler.keep_bounds(channel)
        if resumes:
            self.scheduler.source_resumed(channel)

    def _priority_set(self, event: events.PrioritySet) -> None:
        if channel := self.channels.get(event.channel):
            self.book.set_priority(channel, event.priority)
            self.scheduler.repairs.rank_again(channel)

    def _channel_ended(self, event: events.ChannelEnded) -> None:
        if channel := self.channels.get(event.channel):
            self.scheduler.channel_ended(channel)

    def _join(self, event: events.Join) -> None:
        channel = self.channels.get(event.channel)
        if channel and event.receiver not in channel.requests:
            self.scheduler.join(self.book.arrive(event))

    def _leave(self, event: events.Leave) -> None:
        channel = self.channels.get(event.channel)
        if channel and event.receiver in channel.requests:
            self.scheduler.leave(channel.requests[event.receiver])

    def _reoffer(self, event: events.Reoffer) -> None:
        channel = self.channels.get(event.channel)
        if channel and event.receiver in channel.requests:
            self.scheduler.offer_again(channel.requests[event.receiver])

    def _undo(self, event: events.Undo) -> None:
        if channel := self.channels.get(event.channel):
            if event.installed:
                self.scheduler.take_back_move(channel, event.installed)
            if event.ports:
                self.scheduler.undo(channel, event.ports)


_HANDLERS: dict[type, Callable[[Ledger, Any], None]] = {
    events.LinkSet: Ledger._link_set,
    events.LinksLost: Ledger._links_lost,
    events.PortLimitSet: Ledger._port_limit_set,
    events.LoadMeasured: Ledger._load_measured,
    events.ChannelSet: Ledger._channel_set,
    events.PrioritySet: Ledger._priority_set,
    events.ChannelEnded: Ledger._channel_ended,
    events.Join: Ledger._join,
    events.Leave: Ledger._leave,
    events.Reoffer: Ledger._reoffer,
    events.Undo: Ledger._undo,
    events.Tick: lambda ledger, _: ledger.scheduler.tick(),
    events.Resume: lambda ledger, _: ledger.scheduler.resume(),
    events.Configured: lambda ledger, _: ledger.scheduler.configured(),
    events.Restarted: lambda ledger, _: ledger.book.retry_failed(math.inf),
}
