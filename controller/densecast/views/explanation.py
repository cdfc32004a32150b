"""Why a host has, or lacks, a stream: the facts. `phrasing` puts them into words."""

from __future__ import annotations

from typing import Any

from densecast.admission.graph import cheapest_branch
from densecast.engine.view import View
from densecast.ledger.channel import Channel
from densecast.ledger.request import Request
from densecast.network.links import BUSY, Link, Network, is_host_node
from densecast.network.prices import finite
from densecast.views.phrasing import phrase
from densecast.views.words import link_words

MOST_LINKS = 8


def explain(view: View, host: str, group: str, vlan: int | None = None) -> dict[str, Any]:
    """The facts about a host's requests for a group, in one VLAN or all, and the same as text."""
    requests = [
        channel.requests[receiver]
        for id, channel in view.ledger.channels.items()
        if id.group == group and vlan in (None, id.vlan)
        for receiver in channel.requests
        if view.is_known_as(receiver, id.vlan, host)
    ]
    facts = [_facts(view, request) for request in requests]
    name = view.name
    text = [line for entry in zip(requests, facts) for line in phrase(*entry, name)]
    return {
        "host": host,
        "group": group,
        "requests": facts,
        "text": text or [_no_request(view, host, group, vlan)],
    }


def _no_request(view: View, host: str, group: str, vlan: int | None) -> str:
    joined = [
        (receiver, on)
        for receiver, on in view.members(group)
        if vlan in (None, on) and view.is_known_as(receiver, on, host)
    ]
    if view.is_flooded(group):
        return f"{group} is a discovery group: every host gets it, and it is never a request."
    if not joined and not view.hosts_using(host, vlan):
        return f"No packet from {host} has been accepted, so it has not joined {group}."
    if not joined:
        return f"{host} has not joined {group}: no report for it was accepted, or it has left."
    receiver, vlan = joined[0]
    sources = view.channels_of(group, vlan)
    has_joined = f"{host} has joined {group}{f' on VLAN {vlan}' if vlan else ''}"
    if not sources:
        return f"{has_joined}, but no source is sending to that group yet."
    if not any(view.may_join(channel, receiver) for channel in sources):
        return f"{has_joined}, but the configuration does not allow it to receive it."
    names = ", ".join(channel.source for channel in sources)
    return f"{has_joined}, but its source filter leaves out the senders: {names}."


def _facts(view: View, request: Request) -> dict[str, Any]:
    ledger, name = view.ledger, view.name
    channel, decision = ledger.channels[request.channel], request.decision
    helped: dict[Any, float] = dict(decision.resurrected if decision else ())
    needed, error = None, decision.error if decision else None
    links = [
        channel.links[e.child]
        for e in channel.tree.path_to(request.node)
        if e.child in channel.links
    ]
    if not request.promised and not error:
        quote = ledger.quote(request, view.now)
        needed, helped, links, error = (
            quote.revenue_needed,
            quote.dead_revenue,
            quote.links,
            quote.error,
        )
    path = [channel.switch, *(link.head.switch for link in links if not link.faces_host)]
    drops = view.policer_drops(channel.id)
    return {
        "source": request.channel.source,
        "vlan": request.channel.vlan,
        "switch": name(request.switch),
        "status": request.status,
        "cause": decision.cause if decision else "join",
        "revenue": request.revenue,
        "priority": request.priority,
        "error": error,
        "source_idle": channel.idle,
        "policer_dropped_packets": drops.packets,
        "stages": [stage._asdict() for stage in (decision.stages if decision else ())],
        "dead_revenue": {name(node): revenue for node, revenue in helped.items()},
        "revenue_needed": needed,
        "path": list(map(name, path)) if request.status == "admitted" else [],
        "links": [
            _link(view, channel, link) for link in _dear(ledger.network, channel, request, links)
        ],
    }


def _dear(network: Network, channel: Channel, request: Request, offered: list[Link]) -> list[Link]:
    """The busy links on the way, and the full ones that would have been a shorter way."""
    links, price = list(offered), channel.weights.price
    if request.status != "admitted":
        links += network.route(channel.root, request.node)
        # With no way in at all, the full links that fence the switch off.
        no_way = cheapest_branch(channel.weights, channel.tree, request.node) is None
        fenced = [request.node] if no_way else []
        for node in fenced:
            for link in network.into.get(node, ()):
                if is_host_node(link.tail.switch) and link.tail.switch != channel.root:
                    continue
                if finite(price(link)) is None:
                    links.append(link)
                elif link.tail.switch not in fenced:
                    fenced.append(link.tail.switch)
    busy = [
        link
        for link in dict.fromkeys(links)
        if link.load_bps >= BUSY * link.capacity_bps or finite(price(link)) is None
    ]
    return sorted(busy, key=lambda link: -price(link))[:MOST_LINKS]


def _link(view: View, channel: Channel, link: Link) -> dict[str, Any]:
    name, price = view.name, finite(channel.weights.price(link))
    held = channel.id in link.reservations
    state = "dear" if price is not None else "busy, but its room there is kept" if held else "full"
    if not channel.weights.may_use(link):
        state = "closed, since a switch is away or refused a flow"
    would_fit = link.reserved_bps + channel.rate_bps <= link.capacity_bps
    return {
        "from": name(link.tail.switch),
        "to": name(link.head.switch),
        "name": link_words(link.tail, link.head, name),
        "state": state,
        "price": price,
        "capacity_bps": link.capacity_bps,
        "reserved_bps": link.reserved_bps,
        "other_bps": link.other_bps,
        "stream_share": link.stream_share,
        "other_traffic_in_the_way": would_fit and not held and link.load_bps > link.reserved_bps,
    }
