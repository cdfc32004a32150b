"""The ledger as its owner holds it: events go in, and changes come out.

Each event's facts are entered in the book. What follows from them is left to the scheduler.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import Any

from densecast.ledger import events
from densecast.ledger.book import Book
from densecast.ledger.pages import Pages
from densecast.ledger.reading import LedgerView
from densecast.ledger.rules import Rules
from densecast.ledger.scheduler import Scheduler
from densecast.ledger.view import Changes
from densecast.network.links import Port, host_node

__all__ = ["Changes", "Ledger"]


class Ledger(LedgerView):
    """Give it events with `apply`, and collect what they caused with `take_changes`.

    `book`, `scheduler` and `pages` are for saving and restoring it.
    """

    def __init__(self, rules: Rules, *, is_logged: bool = True) -> None:
        self.book = Book(rules, prices_refusals=is_logged)
        self.scheduler = Scheduler(self.book)
        self.pages = Pages()
        super().__init__(self.book, self.scheduler)

    def apply(self, event: events.Event) -> None:
        self.book.advance(event.time)
        with self.book.policies.seeded(float(self.now), self.settled.requests):
            if self.scheduler.review.held and self._may_lower_prices(event):
                self.scheduler.settle_holds()
            _HANDLERS[type(event)](self, event)
        self.scheduler.end_event()

    def finish_repairs(self) -> None:
        """Run the remaining slices of repair at once, for a caller that has nothing else to do."""
        while self.repairing:
            self.apply(events.Resume(self.now))

    def take_changes(self) -> Changes:
        """All that changed since the last call."""
        return self.book.take_changes()

    def _may_lower_prices(self, event: events.Event) -> bool:
        """False for what only adds demand. The scheduler sees to what follows a tick."""
        is_new = isinstance(event, events.ChannelSet) and event.channel not in self.channels
        return not (is_new or isinstance(event, (events.Join, events.Tick, events.Logged)))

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
        self.book.update_channel(event)
        if self.network.node_at(channel.port) != channel.root:
            self.scheduler.source_moved(channel)
        self.scheduler.keep_bounds(channel)
        if resumes:
            self.scheduler.source_resumed(channel)

    def _priority_set(self, event: events.PrioritySet) -> None:
        if channel := self.channels.get(event.channel):
            for receiver in [event.receiver] if event.receiver else list(channel.requests):
                if request := channel.requests.get(receiver):
                    self.book.set_priority(request, event.priority)
            self.scheduler.repairs.rank_again(channel)

    def _channel_ended(self, event: events.ChannelEnded) -> None:
        if channel := self.channels.get(event.channel):
            self.scheduler.channel_ended(channel, event.cause)

    def _join(self, event: events.Join) -> None:
        channel = self.channels.get(event.channel)
        if channel and event.receiver not in channel.requests:
            self.scheduler.join(self.book.arrive(event))

    def _leave(self, event: events.Leave) -> None:
        if request := self.request(event.channel, event.receiver):
            self.scheduler.leave(request, event.cause)

    def _reoffer(self, event: events.Reoffer) -> None:
        if request := self.request(event.channel, event.receiver):
            self.scheduler.offer_again(request)

    def _admit(self, event: events.Admit) -> None:
        if request := self.request(event.channel, event.receiver):
            self.scheduler.admit(request)

    def _drain_set(self, event: events.DrainSet) -> None:
        if event.drained != (event.part in self.network.drains):
            verdict: events.Verdict = "drained" if event.drained else "undrained"
            about = events.Decision(self.now, events.NO_CHANNEL, None, verdict, "operator")
            self.book.log(about._replace(subject=events.Subject(event.part)))
        (self.scheduler.drain if event.drained else self.scheduler.undrain)(event.part)

    def _logged(self, event: events.Logged) -> None:
        about = events.Decision(self.now, event.channel, None, event.verdict, event.cause)
        self.book.log(about._replace(subject=event.subject))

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
    events.Admit: Ledger._admit,
    events.DrainSet: Ledger._drain_set,
    events.Logged: Ledger._logged,
    events.Undo: Ledger._undo,
    events.Tick: lambda ledger, _: ledger.scheduler.tick(),
    events.Resume: lambda ledger, _: ledger.scheduler.resume(),
    events.Configured: lambda ledger, _: ledger.scheduler.configured(),
    events.Restarted: lambda ledger, _: ledger.book.retry_failed(math.inf),
}
