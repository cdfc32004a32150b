"""The facts about one request. `phrasing` puts them into words."""

from __future__ import annotations

from typing import Any

from densecast.admission.graph import cheapest_branch
from densecast.engine.view import View
from densecast.ledger.channel import Channel
from densecast.ledger.request import Request
from densecast.network.links import Link, Network, is_host_node
from densecast.network.prices import finite
from densecast.views.causes import protection
from densecast.views.causes.obstacles import obstacles
from densecast.views.causes.orders import drains_in_the_way
from densecast.views.controller import Json
from densecast.views.links import condition
from densecast.views.listings import identity
from densecast.views.narration import part_words
from densecast.views.words import TimeOfDay, link_words

MOST_LINKS = 8


def facts_of(view: View, clock: TimeOfDay, request: Request) -> Json:
    """What was decided of a request and why, and for one that waits, what would admit it now."""
    ledger, name = view.ledger, view.name
    channel, decision = ledger.channels[request.channel], request.decision
    helped: dict[Any, float] = dict(decision.resurrected if decision else ())
    needed, is_fresh, error = None, True, decision.error if decision else None
    links = [channel.links.get(edge.child) for edge in channel.tree.path_to(request.node)]
    way = [link for link in links if link]
    if not request.promised and not error:
        quote = ledger.quote(request, view.now)
        needed, helped, is_fresh = quote.revenue_needed, quote.dead_revenue, quote.is_fresh
        way = quote.links
    cables, gaps = channel.cables_to(request.node), protection.gaps(view, channel)
    path = [channel.switch, *(link.head.switch for link in cables)]
    dear = _dear(ledger.network, channel, request, way)
    return {
        "host": request.receiver.host,
        **identity(view, request.channel),
        "switch": name(request.switch),
        "status": request.status,
        "cause": decision.cause if decision else "join",
        "revenue": request.revenue,
        "priority": request.priority,
        "rate_bps": channel.rate_bps,
        "error": error,
        "source_idle": channel.idle,
        "policer_dropped_packets": view.policer_drops(channel.id).packets,
        "stages": [stage._asdict() for stage in (decision.stages if decision else ())],
        "dead_revenue": {name(node): revenue for node, revenue in helped.items()},
        "revenue_needed": needed,
        "revenue_needed_is_fresh": is_fresh,
        "obstacles": obstacles(view, clock, request),
        "drained": [part_words(part, name) for part in drains_in_the_way(view, channel, request)],
        "unprotected": [gaps[link] for link in cables if link in gaps] if channel.protect else None,
        "path": list(map(name, path)) if request.status == "admitted" else [],
        "links": [_link(view, channel, link) for link in dear[:MOST_LINKS]],
        "link_count": len(dear),
    }


def _dear(network: Network, channel: Channel, request: Request, way: list[Link]) -> list[Link]:
    """The busy links on the way, and the full ones that would have been a shorter way."""
    links, price = list(way), channel.weights.price
    if request.status != "admitted" and network.connected(channel.root, request.node):
        links += network.route(channel.root, request.node)
        if cheapest_branch(channel.weights, channel.tree, request.node) is None:
            links += _fence(network, channel, request.node)
    dear = [k for k in dict.fromkeys(links) if k.tail in network.busy or finite(price(k)) is None]
    return sorted([link for link in dear if not link.drained], key=lambda link: -price(link))


def _fence(network: Network, channel: Channel, node: int) -> list[Link]:
    """The links with no room that together close every way to a node."""
    fence, inside, seen = [], [node], {node}
    for each in inside:
        for link in network.into.get(each, ()):
            tail = link.tail.switch
            if is_host_node(tail) and tail != channel.root:
                continue
            if finite(channel.weights.price(link)) is None:
                fence.append(link)
            elif tail not in seen:
                seen.add(tail)
                inside.append(tail)
    return [link for link in fence if link.tail.switch not in seen]


def _link(view: View, channel: Channel, link: Link) -> Json:
    name, held = view.name, channel.id in link.reservations
    booked_bps = link.reserved_bps + link.bypass_bps
    would_fit = booked_bps + channel.rate_bps <= link.capacity_bps
    return {
        "from": name(link.tail.switch),
        "to": name(link.head.switch),
        "name": link_words(link.tail, link.head, name),
        "state": _state(view.ledger.network, channel, link),
        "price": finite(channel.weights.price(link)),
        "capacity_bps": link.capacity_bps,
        "reserved_bps": link.reserved_bps,
        "bypass_bps": link.bypass_bps,
        "other_bps": link.other_bps,
        "stream_share": link.stream_share,
        "other_traffic_in_the_way": would_fit and not held and link.load_bps > booked_bps,
    }


def _state(network: Network, channel: Channel, link: Link) -> str:
    """A link's condition as one channel meets it: it may also be `too small`, or `full`."""
    if not channel.weights.may_use(link):
        return "closed"
    if channel.id not in link.reservations and finite(channel.weights.price(link)) is None:
        return "too small" if channel.rate_bps > link.capacity_bps else "full"
    return condition(network, link)
