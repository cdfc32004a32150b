"""What fills one direction of a link, and who waits for its room."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from densecast.engine.view import View
from densecast.ledger.channel import Channel
from densecast.ledger.request import Request
from densecast.network.links import Link, Network
from densecast.network.parts import breadth_first
from densecast.network.prices import finite
from densecast.views import links, words
from densecast.views.controller import Controller, Json
from densecast.views.listings import identity, worst_first
from densecast.views.words import MOST_GROUPS, MOST_LISTED, counted, rate

MOST_SEARCHED = 20
"""For this many channels the network is searched, to see if a full link closes a longer way."""


def load_of(controller: Controller, link: Link) -> Json:
    """A link's figures, its largest channels, its bypasses, and the first who wait for its room."""
    view, ledger = controller.view, controller.view.ledger
    carried = [
        (ledger.channels[id], each)
        for each in ledger.network.with_detours(link)
        for id in each.reservations
    ]
    carried.sort(key=lambda entry: (-entry[0].reserved_bps, -len(entry[0].requests), entry[0].id))
    waiting = sorted(_waiting_for(view, link), key=worst_first)
    return {
        "name": words.link_words(*link.ends, view.name),
        **links.figures(controller, link),
        "channel_count": len(carried),
        "channels": [
            carrying(view, channel, len(channel.served_below(each.head.switch)))
            for channel, each in carried[:MOST_GROUPS]
        ],
        "bypasses": [
            {
                "around": words.link_words(bypass.tail, bypass.head, view.name),
                "rate_bps": bypass.rate_bps,
                "in_use": bypass.tail in ledger.network.detours,
            }
            for bypass in sorted(ledger.bypasses(), key=lambda bypass: -bypass.rate_bps)
            if link.tail in bypass.path
        ],
        "waiting_count": len(waiting),
        "waiting": [
            {"host": request.receiver.host, **identity(view, request.channel)}
            for request in waiting[:MOST_LISTED]
        ],
    }


def carrying(view: View, channel: Channel, viewers: int) -> Json:
    """A channel, with the number of admitted viewers who get it through some link or switch."""
    terms = {"rate_bps": channel.rate_bps, "idle": channel.idle, "viewers": viewers}
    return {**identity(view, channel.id), **terms}


def in_brief(view: View, load: Json) -> str:
    """A link's condition, traffic and price, and how many wait for it."""
    price = f"Its price is {words.amount(load['price'] or 0)}{words.per(view)} for each Mbit/s."
    parts = [traffic(load, load["condition"]), price if load["price"] is not None else ""]
    if load["waiting_count"]:
        parts.append(f"It keeps {counted(load['waiting_count'], 'viewer')} waiting.")
    return " ".join(filter(None, parts))


def in_full(view: View, load: Json) -> Iterator[str]:
    """The same, and then who waits, what it carries, and what is booked on it."""
    yield in_brief(view, load)
    for request in load["waiting"]:
        yield f"  {request['host']} needs it for {words.identity_words(request)}."
    yield from words.left_out(load["waiting_count"] - len(load["waiting"]), "viewer", "  ")
    yield from channel_lines(load["channels"], load["channel_count"])
    for bypass in load["bypasses"][:MOST_LISTED]:
        use = "is in use" if bypass["in_use"] else "is booked"
        yield f"  {rate(bypass['rate_bps'])} {use} for the way round {bypass['around']}."
    yield from words.left_out(len(load["bypasses"]) - MOST_LISTED, "booking", "  ")
    if load["dropped_bps"]:
        yield f"  Its meter drops {rate(load['dropped_bps'])} of the other traffic."
    if load["protected"] is False:
        yield "  No meter holds other traffic back, so that can crowd out the streams."


def channel_lines(channels: list[Json], count: int) -> Iterator[str]:
    """A line for each of the first of `count` channels."""
    for channel in channels:
        taken = (
            "nothing while its source is silent" if channel["idle"] else rate(channel["rate_bps"])
        )
        viewers = counted(channel["viewers"], "viewer")
        yield f"  {words.identity_words(channel)} takes {taken}, for {viewers}."
    yield from words.left_out(count - len(channels), "channel", "  ")


def traffic(link: Json, state: str) -> str:
    """Say that a link is in some state, and what takes up its capacity."""
    start = f"{words.capitalised(link['name'])} is {state}"
    if state == "closed":
        return f"{start} to new streams, since a switch is away or has refused a flow."
    others = [
        f", {who} {rate(link[key])}"
        for who, key in (("bypasses", "bypass_bps"), ("other traffic", "other_bps"))
        if link[key]
    ]
    capacity, reserved = rate(link["capacity_bps"]), rate(link["reserved_bps"])
    return f"{start}: of {capacity}, streams have {reserved}{''.join(others)}."


def _waiting_for(view: View, link: Link) -> Iterator[Request]:
    """The viewers with no stream, for whose channel the link has no room though it leads to them.

    It leads to them if it is on a way with the fewest hops, or if it closes the last way round.
    """
    network = view.ledger.network
    barred = [
        channel
        for channel in view.ledger.channels.values()
        if (channel.waiting or channel.interrupted) and finite(channel.weights.price(link)) is None
    ]
    barred.sort(key=lambda channel: -len(channel.waiting) - len(channel.interrupted))
    for number, channel in enumerate(barred):
        near, far = network.hops_from(channel.root), network.hops_from(link.head.switch)
        if link.tail.switch not in near:
            continue
        hops = near[link.tail.switch] + 1
        behind = _shut_off(network, channel, link) if number < MOST_SEARCHED else set()
        for request in (*channel.waiting, *channel.interrupted):
            node = request.node
            if node in behind or (node in far and hops + far[node] == near.get(node)):
                yield request


def _shut_off(network: Network, channel: Channel, link: Link) -> set[int]:
    """The nodes that a channel cannot reach by links with room, and could if this one had any."""
    onward = partial(_with_room, network, channel)
    reached = {channel.root, *[far for _, far in breadth_first([channel.root], onward)]}
    if link.tail.switch not in reached or link.head.switch in reached:
        return set()
    beyond = {link.head.switch, *[far for _, far in breadth_first([link.head.switch], onward)]}
    return beyond - reached


def _with_room(network: Network, channel: Channel, node: int) -> list[int]:
    price = channel.weights.price
    return [k.head.switch for k in network.out_of.get(node, ()) if finite(price(k)) is not None]
