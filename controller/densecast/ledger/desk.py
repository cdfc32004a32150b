"""The desk applies events to the books, one at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from densecast.ledger import events, repair
from densecast.ledger.channel import Channel, Rules
from densecast.ledger.ledger import Changes, Ledger
from densecast.ledger.request import Request, dearest_first
from densecast.ledger.review import Review


class Desk:
    def __init__(self, rules: Rules) -> None:
        self.ledger = Ledger(rules)
        self.review = Review(self.ledger)
        self._handlers: dict[type, Callable[[Any], None]] = {
            events.LinkSet: self._link_set,
            events.LinksLost: self._links_lost,
            events.LoadMeasured: self._load_measured,
            events.ChannelSet: self._channel_set,
            events.ChannelEnded: self._channel_ended,
            events.Join: self._join,
            events.Leave: self._leave,
            events.Undo: self._undo,
            events.Tick: self._tick,
        }

    def apply(self, event: events.Event) -> None:
        self.ledger.now = max(self.ledger.now, event.time)
        self._handlers[type(event)](event)

    def take_changes(self) -> Changes:
        """All that changed since the last call."""
        changes, self.ledger.changes = self.ledger.changes, Changes()
        return changes

    @property
    def at_rest(self) -> bool:
        """True if a tick would change nothing."""
        ledger = self.ledger
        return not (
            ledger.prices_fell
            or self.review.under_way
            or ledger.withdrawn
            or ledger.interrupted
            or ledger.density.drifting(ledger.now)
            or any(channel.weights.barred_until for channel in ledger.channels.values())
            or any(
                link.overloaded_polls or (link.reservations and link.overloaded())
                for link in ledger.network.links.values()
            )
        )

    def _link_set(self, event: events.LinkSet) -> None:
        self.ledger.network.set_link(event.tail, event.head, event.capacity_bps, event.open)
        self.ledger.changes.links.add(event.tail)
        self.ledger.prices_fell = True

    def _links_lost(self, event: events.LinksLost) -> None:
        ledger = self.ledger
        links = [ledger.network.links[tail] for tail in event.tails if tail in ledger.network.links]
        using = {id for link in links for id in link.reservations}
        for id in sorted(using):
            repair.cut(ledger, ledger.channels[id], event.tails)
        for link in links:
            ledger.network.remove(link)
            ledger.changes.links.add(link.tail)
        repair.reattach(ledger)

    def _load_measured(self, event: events.LoadMeasured) -> None:
        ledger = self.ledger
        for tail, other_bps in event.loads:
            if link := ledger.network.links.get(tail):
                ledger.prices_fell |= other_bps < link.other_bps
                ledger.network.measure(link, other_bps)
                ledger.changes.links.add(tail)

    def _channel_set(self, event: events.ChannelSet) -> None:
        ledger = self.ledger
        ledger.changes.channels.add(event.channel)
        channel = ledger.channels.get(event.channel)
        if channel is None:
            ledger.channels[event.channel] = Channel(
                event.channel, event.switch, event.rate_bps, ledger.network, ledger.rules
            )
            return
        ledger.prices_fell = True
        for request in channel.requests.values():
            ledger.density.count(channel, request, -1)
        channel.set_rate(event.rate_bps)
        if event.switch != channel.switch:
            for request in list(channel.waiting):
                ledger.withdraw(request)
            channel.replant(event.switch, ledger.rules)
            ledger.changes.requests.update(channel.requests.values())
            repair.cut(ledger, channel, ())
            repair.reattach(ledger)
        for request in channel.requests.values():
            ledger.density.count(channel, request, +1)

    def _channel_ended(self, event: events.ChannelEnded) -> None:
        if channel := self.ledger.channels.get(event.channel):
            for request in sorted(channel.requests.values(), key=dearest_first):
                self.ledger.end(request)
            del self.ledger.channels[event.channel]
            self.ledger.changes.channels.add(event.channel)

    def _join(self, event: events.Join) -> None:
        ledger = self.ledger
        channel = ledger.channels.get(event.channel)
        if channel and event.receiver not in channel.requests:
            request = Request(channel.id, event.receiver, event.revenue, ledger.now)
            ledger.settled.requests += 1
            ledger.settled.offered_revenue += event.revenue
            ledger.density.arrive(channel, request)
            ledger.offer(request, "join")

    def _leave(self, event: events.Leave) -> None:
        channel = self.ledger.channels.get(event.channel)
        if channel and event.receiver in channel.requests:
            self.ledger.end(channel.requests[event.receiver])

    def _undo(self, event: events.Undo) -> None:
        if channel := self.ledger.channels.get(event.channel):
            until = self.ledger.now + repair.HOLD_SECONDS
            channel.weights.barred_until.update(dict.fromkeys(event.ports, until))
            repair.cut(self.ledger, channel, event.ports)
            repair.reattach(self.ledger)

    def _tick(self, event: events.Tick) -> None:
        repair.lift_bars(self.ledger)
        repair.reattach(self.ledger)
        repair.relieve(self.ledger)
        self.ledger.prices_fell |= self.ledger.density.tick(self.ledger.now)
        self.review.step()
