"""How a switch or one of its ports fares: its state, its channels and its links."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from densecast.engine.view import View
from densecast.ledger.channel import Channel
from densecast.network.links import Link, Port
from densecast.views import words
from densecast.views.causes import load
from densecast.views.controller import Controller, Json
from densecast.views.words import MOST_GROUPS, MOST_LISTED, counted

_ROLES = {
    "down": "is down",
    "listening": "has just come up, and carries nothing until probes have shown what it faces",
    "blocked": "carries nothing, because another port is in use on the same segment",
    "trunk": "faces another switch, but no link has been confirmed in both directions",
}


def of_switch(controller: Controller, switch: int) -> Json:
    """A switch's viewers and channels, and its links with the fullest first."""
    view, network = controller.view, controller.view.ledger.network
    if switch not in view.switches:
        return {"text": [f"{view.name(switch)} has never connected."]}
    links = [*network.out_of.get(switch, ()), *network.into.get(switch, ())]
    links.sort(key=lambda link: -link.load_bps / link.capacity_bps)
    loads = [load.load_of(controller, link) for link in links[:MOST_LISTED]]
    crossing = _largest_first([c for c in view.ledger.channels.values() if switch in c.tree])
    channels = [load.carrying(view, c, len(c.served_below(switch))) for c in crossing[:MOST_GROUPS]]
    cables = sum(not link.faces_host for link in network.out_of.get(switch, ()))
    hosts = sum(host.port.switch == switch for host in view.hosts.values())
    census = Counter(r.status for r in view.ledger.requests() if r.switch == switch)
    text = [
        f"{view.name(switch)} has {counted(cables, 'working link')} and {counted(hosts, 'host')}, "
        f"and carries {counted(len(crossing), 'channel')}. Viewers there: {words.census(census)}.",
        *load.channel_lines(channels, len(crossing)),
        *[load.in_brief(view, each) for each in loads],
        *words.left_out(len(links) - len(loads), "emptier link"),
    ]
    return {"channels": channels, "links": loads, "text": text}


def of_port(controller: Controller, port: Port) -> Json:
    """What a port faces, and the load of its link in each direction, outward first."""
    view, links = controller.view, controller.view.ledger.network.links
    both: list[Link] = [links[port], links[links[port].head]] if port in links else []
    loads = [load.load_of(controller, link) for link in both]
    text = [line for each in loads for line in load.in_full(view, each)]
    if both and not both[0].faces_host:
        delay = view.delay(port)
        after = "" if delay is None else f", with a delay of {words.milliseconds(delay)}"
        start = f"{view.place(port)} is linked to {view.place(both[0].head)}{after}."
        return {"links": loads, "text": [start, *text]}
    state = view.switches[port.switch].get(port.number)
    if state and state.role == "edge":
        fed = _largest_first([c for c in view.ledger.channels.values() if port in c.ports])
        channels = [load.carrying(view, each, each.ports[port]) for each in fed[:MOST_GROUPS]]
        lines = text or load.channel_lines(channels, len(fed))
        return {"channels": channels, "links": loads, "text": [*_edge(view, port), *lines]}
    return {"text": [f"{view.place(port)} {_ROLES[state.role if state else 'down']}."]}


def _edge(view: View, port: Port) -> Iterator[str]:
    hosts = [(h.addresses or [h.mac])[0] for h in view.hosts.values() if h.port == port]
    yield (
        f"{view.place(port)} faces hosts: {words.listed(hosts) or 'none has been heard'}. "
        f"It sends them {words.rate(view.sent_bps(port))}."
    )
    if entering := [id for id, channel in view.ledger.channels.items() if channel.port == port]:
        yield f"It is the source of {words.listed(words.channel_words(view, c) for c in entering)}."


def _largest_first(channels: list[Channel]) -> list[Channel]:
    return sorted(channels, key=lambda c: (-c.reserved_bps, -len(c.requests), c.id))
