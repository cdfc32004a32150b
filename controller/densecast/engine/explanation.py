"""Why a host has, or lacks, a stream: the facts, and the same in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from densecast.admission.graph import cheapest_branch
from densecast.engine.context import Context
from densecast.engine.engine import Engine
from densecast.inputs.units import format_rate
from densecast.ledger.channel import Channel
from densecast.ledger.events import Receiver
from densecast.ledger.offers import finite
from densecast.ledger.request import Request
from densecast.network.links import BUSY, Link

MOST_LINKS = 8


def explain(engine: Engine, host: str, group: str) -> dict[str, Any]:
    context = engine.context
    requests = [
        request
        for source in engine.sources.by_group.get(group, ())
        for request in context.ledger.channels[source.channel].requests.values()
        if request.receiver.host == host
    ]
    facts = [_facts(context, request) for request in requests]
    text = [line for entry in facts for line in entry.pop("text")]
    return {
        "host": host,
        "group": group,
        "requests": facts,
        "text": text or [_no_request(engine, host, group)],
    }


def _no_request(engine: Engine, host: str, group: str) -> str:
    members = engine.members
    joined: list[Receiver] = [
        *members.filters.get(group, ()),
        *members.subscriptions.get(group, ()),
    ]
    receiver = next((receiver for receiver in joined if receiver.host == host), None)
    sources = engine.sources.by_group.get(group, [])
    if receiver is None and engine.hosts.find(host) is None:
        return f"No packet from {host} has been accepted, so it has not joined {group}."
    if receiver is None:
        return f"{host} has not joined {group}: no report for it was accepted, or it has left."
    if not sources:
        return f"{host} has joined {group}, but no source is sending to that group yet."
    names = ", ".join(source.channel.source for source in sources)
    if not any(engine.context.tariffs.may_join(source.channel, receiver) for source in sources):
        return f"{host} has joined {group}, but the configuration does not allow it to receive it."
    return f"{host} has joined {group}, but its source filter leaves out the senders: {names}."


def _facts(context: Context, request: Request) -> dict[str, Any]:
    channel = context.ledger.channels[request.channel]
    decision, name = request.decision, context.name
    helped = dict(decision.resurrected if decision else ())
    needed = None
    tails = [edge.link for edge in channel.tree.path_to(request.switch)]
    if not request.promised:
        channel.policy.density = context.ledger.density.for_request(channel, request, context.now)
        quotes = channel.policy.quote(request.switch)
        helped = {node: dead for quote in quotes for node, dead in quote.resurrected.items()}  # type: ignore[misc]
        # What the request has staked already lowers the quote.
        staked = request.revenue if channel.stages and not request.withdrawn else 0.0
        needed = finite(staked + sum(quote.price for quote in quotes))
        tails = [edge.link for quote in quotes for edge in quote.branch]
    links = [context.network.links[tail] for tail in dict.fromkeys(tails)]
    facts = {
        "source": request.channel.source,
        "switch": name(request.switch),
        "status": request.status,
        "revenue": request.revenue,
        "stages": [stage._asdict() for stage in (decision.stages if decision else ())],
        "dead_revenue": {name(switch): revenue for switch, revenue in helped.items()},
        "revenue_needed": needed,
        "path": [name(channel.switch), *(name(link.head.switch) for link in links)]
        if request.status == "admitted"
        else [],
        "links": [
            _link(context, channel, link) for link in _dear(context, channel, request, links)
        ],
    }
    return {**facts, "text": list(_words(request, facts))}


def _dear(context: Context, channel: Channel, request: Request, offered: list[Link]) -> list[Link]:
    """The busy links on the way, and the full ones that would have been a shorter way."""
    network = context.network
    links = list(offered)
    if request.status != "admitted":
        links += network.route(channel.switch, request.switch)
        # With no way in at all, the full links that fence the switch off.
        fenced = (
            [request.switch]
            if cheapest_branch(channel.weights, channel.tree, request.node) is None
            else []
        )
        for switch in fenced:
            for link in network.into.get(switch, ()):
                if finite(channel.weights.price(link)) is None:
                    links.append(link)
                elif link.tail.switch not in fenced:
                    fenced.append(link.tail.switch)
    busy = [
        link
        for link in dict.fromkeys(links)
        if link.load_bps >= BUSY * link.capacity_bps or finite(channel.weights.price(link)) is None
    ]
    return sorted(busy, key=lambda link: -channel.weights.price(link))[:MOST_LINKS]


def _link(context: Context, channel: Channel, link: Link) -> dict[str, Any]:
    price = finite(channel.weights.price(link))
    state = "full" if price is None else "dear"
    if not link.open or link.tail in channel.weights.barred_until:
        state = "closed, since a switch is away or refused a flow"
    return {
        "from": context.name(link.tail.switch),
        "to": context.name(link.head.switch),
        "state": state,
        "price": price,
        "capacity_bps": link.capacity_bps,
        "reserved_bps": link.reserved_bps,
        "other_bps": link.other_bps,
    }


def _words(request: Request, facts: dict[str, Any]) -> Iterator[str]:
    channel, cause = request.channel, request.decision.cause if request.decision else "join"
    stream = f"{channel.group} from {channel.source}"
    who = f"{request.receiver.host}, at {facts['switch']} with revenue {request.revenue:g},"
    how = {
        "late": "once another request brought the tree to its switch",
        "reoffer": "once prices had fallen",
        "repair": "again, after a failure",
    }.get(cause, "on arrival")
    yield {
        "admitted": f"{who} was admitted to {stream} {how}.",
        "waiting": f"{who} is waiting for {stream}. It need not join again.",
        "refused": f"{who} was refused {stream}. Late admission is off, so that is final.",
        "interrupted": f"{who} lost {stream} in a failure. It returns when there is a way.",
    }[request.status]
    for number, stage in enumerate(facts["stages"], 1):
        if stage["price"] is None:
            yield f"Stage {number} found no path with room."
        elif stage["accepted"]:
            yield f"Stage {number} accepted it, at a price of {stage['price']:.3g}."
        else:
            yield f"Stage {number} refused it: the price was at least {stage['price']:.3g}."
    if dead := ", ".join(f"{v:.3g} at {name}" for name, v in facts["dead_revenue"].items()):
        yield f"Dead revenue that {'helped' if request.promised else 'helps'} to pay: {dead}."
    for link in facts["links"]:
        capacity, reserved, other = (
            format_rate(float(f"{link[key]:.3g}"))
            for key in ("capacity_bps", "reserved_bps", "other_bps")
        )
        load = f"of {capacity}, streams have {reserved} and other traffic {other}"
        yield f"The link from {link['from']} to {link['to']} is {link['state']}: {load}."
    if facts["path"]:
        yield f"The stream comes by {' > '.join(facts['path'])}."
    elif facts["revenue_needed"] is None:
        yield "No revenue would admit it now: no path has room, or there is none."
    elif facts["revenue_needed"] <= request.revenue:
        yield "At today's prices its revenue is enough, if its policy is asked again."
    else:
        yield f"A revenue of {1.005 * facts['revenue_needed']:.3g} would be admitted now."
