"""What the ledger does on each kind of event: note the facts, and ask the right proposer."""

from __future__ import annotations

import sys
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from densecast.ledger import events, host_ports, offers, repair, rerouting, shedding
from densecast.ledger.channel import Channel
from densecast.ledger.proposal import Change, Proposal
from densecast.ledger.request import Request, dearest_first
from densecast.network.links import Link, Port, host_node

if TYPE_CHECKING:
    from densecast.ledger.ledger import Ledger


def _link_set(ledger: Ledger, event: events.LinkSet) -> None:
    known = ledger.network.links.get(event.tail)
    if known and known.head != event.head:
        _remove_links(ledger, [known])
    ledger.network.set_link(
        event.tail,
        event.head,
        event.capacity_bps,
        open=event.open,
        share=event.stream_share,
        cost=event.cost,
        delay=event.delay,
    )
    ledger.changes.links.add(event.tail)
    ledger.prices_fell = ledger.room_grew = True
    ledger.replanning.grant(ledger)


def _links_lost(ledger: Ledger, event: events.LinksLost) -> None:
    links, under_way = ledger.network.links, bool(ledger.in_repair)
    _remove_links(ledger, [links[tail] for tail in dict.fromkeys(event.tails) if tail in links])
    if not under_way:  # Many links fail together when a network splits, and one slice is enough.
        repair.run_slice(ledger)


def _remove_links(ledger: Ledger, links: Iterable[Link]) -> None:
    for link in links:
        for id in sorted(link.reservations):
            channel = ledger.channels[id]
            ledger.release(channel, link.head.switch)
            channel.lost.add(link.head.switch)
            repair.schedule(ledger, channel, "failure")
        ledger.network.remove(link)
        ledger.counting_overload.discard(link.tail)
        ledger.changes.links.add(link.tail)


def _port_limit_set(ledger: Ledger, event: events.PortLimitSet) -> None:
    """Add, change or remove a host port's pair of links.

    A new limit starts unbounded and is then cut, so those already admitted are shed in due order.
    """
    network, port, hosts = ledger.network, event.port, Port(host_node(event.port), 0)
    ends = [(port, hosts), (hosts, port)]
    was_at = network.node_at(port)
    if not event.capacity_bps:
        network.limited.discard(port)
    elif port not in network.limited:
        for tail, head in ends:
            _link_set(ledger, events.LinkSet(event.time, tail, head, sys.maxsize))
    if network.node_at(port) != was_at:
        for _, channel in sorted(ledger.channels.items()):
            if port in (channel.port, *[r.receiver.port for r in channel.at.get(was_at, ())]):
                host_ports.rehome(ledger, channel)
    for tail, head in ends:
        if event.capacity_bps:
            limit = event.capacity_bps, True, event.stream_share
            _link_set(ledger, events.LinkSet(event.time, tail, head, *limit))
        elif tail in network.links and network.links[tail].head == head:
            _remove_links(ledger, [network.links[tail]])


def _load_measured(ledger: Ledger, event: events.LoadMeasured) -> None:
    for tail, other_bps in event.loads:
        if link := ledger.network.links.get(tail):
            ledger.prices_fell |= other_bps < link.other_bps
            ledger.network.measure(link, other_bps)
            ledger.changes.links.add(tail)
    ledger.replanning.grant(ledger)


def _channel_set(ledger: Ledger, event: events.ChannelSet) -> None:
    ledger.changes.channels.add(event.channel)
    port, channel = Port(event.switch, event.port), ledger.channels.get(event.channel)
    if channel is None:
        channel = Channel(event.channel, port, event.rate_bps, ledger.network, ledger.rules)
        ledger.channels[event.channel], channel.idle = channel, event.idle
        channel.max_hops, channel.max_delay = event.max_hops, event.max_delay
        channel.protect = event.protect
        insort(ledger.channel_ids, event.channel)
        return
    ledger.prices_fell = ledger.room_grew = True
    for request in channel.requests.values():
        ledger.density.demand.count(channel, request, -1)
    ledger.set_rate(channel, event.rate_bps, event.idle)
    channel.port, channel.protect = port, event.protect
    channel.max_hops, channel.max_delay = event.max_hops, event.max_delay
    for request in channel.requests.values():
        ledger.density.demand.count(channel, request, +1)
    if (root := ledger.network.node_at(port)) != channel.root:
        offers.withdraw_waiting(ledger, channel)
        ledger.commit(Proposal([Change(channel, "failure", drop=list(channel.tree), root=root)]))
        repair.schedule(ledger, channel, "room")
        repair.run_slice(ledger)


def _priority_set(ledger: Ledger, event: events.PrioritySet) -> None:
    if channel := ledger.channels.get(event.channel):
        for request in list(channel.requests.values()):
            ledger.unfile(request)
            request.priority = event.priority
            ledger.file(request)
        ledger.prices_fell = ledger.room_grew = True


def _channel_ended(ledger: Ledger, event: events.ChannelEnded) -> None:
    if channel := _intact(ledger, event.channel):
        for request in sorted(channel.requests.values(), key=dearest_first):
            offers.end(ledger, request)
        ledger.commit(Proposal([Change(channel, "leave", drop=list(channel.tree))]))
        del ledger.channels[event.channel]
        del ledger.channel_ids[bisect_left(ledger.channel_ids, event.channel)]
        ledger.in_repair.discard(channel)
        ledger.with_bars.discard(channel)


def _join(ledger: Ledger, event: events.Join) -> None:
    channel = _intact(ledger, event.channel)
    if channel and event.receiver not in channel.requests:
        request = Request(channel.id, event.receiver, event.revenue, ledger.now)
        request.priority, request.node = event.priority, ledger.network.node_at(event.receiver.port)
        channel.quoted.pop(request.node, None)  # It was quoted to others, at other prices.
        ledger.density.demand.arrive(channel, request)
        ledger.changes.links.update(ledger.density.set_premiums())
        if ledger.network.busy:  # A request pays as it leaves, and now if it may never leave.
            ledger.replanning.grant(ledger, ledger.density.demand.share_staying)
        offers.offer(ledger, request, "join")
        if request.decision and request.decision.by_priority:
            repair.run_slice(ledger)  # Those who made way may fit elsewhere.


def _leave(ledger: Ledger, event: events.Leave) -> None:
    channel = _intact(ledger, event.channel)
    if channel and event.receiver in channel.requests:
        offers.end(ledger, channel.requests[event.receiver])
        ledger.replanning.grant(ledger)
        if ledger.rules.replans and ledger.network.busy and not ledger.in_repair:
            ledger.replanning.move_trees(ledger)
            ledger.replanning.offer_room(ledger)
            repair.run_slice(ledger)


def _undo(ledger: Ledger, event: events.Undo) -> None:
    if channel := _intact(ledger, event.channel):
        repair.bar(ledger, channel, event.ports)
        repair.run_slice(ledger)


def _tick(ledger: Ledger, event: events.Tick) -> None:
    repair.lift_bars(ledger)
    shedding.shed(ledger)
    repair.retry_where_room_grew(ledger)
    repair.run_slice(ledger)
    if ledger.in_repair:
        return  # Promises come before anything new.
    rerouting.relieve(ledger)
    _retry_failed(ledger, ledger.now)
    ledger.prices_fell |= ledger.density.tick(ledger.now)
    ledger.replanning.move_trees(ledger)
    ledger.review.step(ledger)
    repair.run_slice(ledger)


def _resume(ledger: Ledger, event: events.Resume) -> None:
    repair.run_slice(ledger)


def _restarted(ledger: Ledger, event: events.Restarted) -> None:
    _retry_failed(ledger, float("inf"))


def _retry_failed(ledger: Ledger, due_by: float) -> None:
    for request in [r for r in ledger.failed if (r.retry_at or 0.0) <= due_by]:
        ledger.unfile(request)
        request.retry_at = None
        ledger.file(request)


def _intact(ledger: Ledger, id: events.ChannelId) -> Channel | None:
    """A channel with no failed link left in its tree, if its repair has not yet had its turn."""
    if channel := ledger.channels.get(id):
        repair.cut_lost(ledger, channel)
    return channel


HANDLERS: dict[type, Callable[[Ledger, Any], None]] = {
    events.LinkSet: _link_set,
    events.LinksLost: _links_lost,
    events.PortLimitSet: _port_limit_set,
    events.LoadMeasured: _load_measured,
    events.ChannelSet: _channel_set,
    events.PrioritySet: _priority_set,
    events.ChannelEnded: _channel_ended,
    events.Join: _join,
    events.Leave: _leave,
    events.Undo: _undo,
    events.Tick: _tick,
    events.Resume: _resume,
    events.Restarted: _restarted,
}
