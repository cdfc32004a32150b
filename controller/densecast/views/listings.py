"""Channels, requests and decisions as pages of JSON."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from operator import attrgetter
from typing import Any, NamedTuple, Optional, TypeVar

from densecast.engine.view import View
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId, Decision
from densecast.ledger.request import Request
from densecast.network.links import switch_of
from densecast.views.controller import Controller, Json
from densecast.views.derived import EVERY
from densecast.views.narration import log_line
from densecast.views.network import ends, place

Item = TypeVar("Item")


class Selection(NamedTuple):
    """Which entries to list, and which page of them. None selects all."""

    limit: int = 100
    offset: int = 0
    group: Optional[str] = None
    source: Optional[str] = None
    vlan: Optional[int] = None
    host: Optional[str] = None
    status: Optional[str] = None

    def channels(self, ids: list[ChannelId]) -> list[ChannelId]:
        group, source, vlan = self.group, self.source, self.vlan
        if group:
            ids = [id for id in ids if id.group == group]
        if source:
            ids = [id for id in ids if id.source == source]
        return ids if vlan is None else [id for id in ids if id.vlan == vlan]

    def page(self, key: str, found: Sequence[Item], describe: Callable[[Item], Json]) -> Json:
        shown = found[self.offset : self.offset + self.limit]
        return {"total": len(found), key: list(map(describe, shown))}


def channels(controller: Controller, selection: Selection, brief: bool) -> Json:
    """List channels, the largest audience first. `brief` leaves out trees and dead revenue."""
    ranked = controller.derived.get("channel", EVERY, _largest_first, controller.view)
    describe = partial(_channel, controller, brief=brief)
    return selection.page("channels", selection.channels(ranked), describe)


def requests(view: View, selection: Selection) -> Json:
    """List active requests, the newest first."""
    found = sorted(find_requests(view, selection), key=attrgetter("arrived"), reverse=True)
    return selection.page("requests", found, partial(_request, view))


def decisions(view: View, found: Sequence[tuple[int, Decision]], after: int | None) -> Json:
    """List a page of the decision log, and say where the next one starts."""
    return {
        "decisions": [_decision(view, id, decision) for id, decision in found],
        "next": found[-1][0] if found else after or 0,
    }


def find_requests(view: View, selection: Selection) -> list[Request]:
    """The selected requests. A host that joined by MLD is found by any of its IPv6 addresses."""
    known = view.ledger.channels
    found = [r for id in selection.channels(list(known)) for r in known[id].requests.values()]
    if status := selection.status:
        found = [request for request in found if request.status == status]
    if host := selection.host:
        hosts = view.hosts_using(host) if ":" in host else []
        aliases = {(address, each.port) for each in hosts for address in each.addresses6}
        found = [r for r in found if r.receiver.host == host or r.receiver in aliases]
    return found


def identity(view: View, id: ChannelId) -> Json:
    """A channel's source, group, VLAN and name."""
    return {"source": id.source, "group": id.group, "vlan": id.vlan, "name": view.tariff(id).name}


def _largest_first(view: View) -> list[ChannelId]:
    known = view.ledger.channels
    return sorted(view.ledger.channel_ids, key=lambda id: -len(known[id].requests))


def _channel(controller: Controller, id: ChannelId, brief: bool) -> Json:
    view = controller.view
    channel = view.ledger.channels[id]
    shown = {
        **identity(view, id),
        "switch": view.name(channel.switch),
        "rate_bps": channel.rate_bps,
        "priority": view.tariff(id).priority,
        "idle": channel.idle,
        "policer_dropped_packets": view.policer_drops(id).packets,
        "requests": len(channel.requests),
        "admitted": sum(channel.ports.values()),
        "stages": channel.judge.stage_count,
    }
    if not brief:
        shown.update(controller.derived.get("channel", id, _tree, view, channel))
    return shown


def _tree(view: View, channel: Channel) -> Json:
    name = cache(view.name)
    links = [link for link in channel.links.values() if not link.faces_host]
    return {
        "tree": [ends(name, link.tail, link.head) for link in links],
        "served": sorted(map(name, {port.switch for port in channel.ports})),
        "dead_revenue": {name(switch): total for switch, total in _dead_revenue(channel).items()},
    }


def _dead_revenue(channel: Channel) -> dict[int, float]:
    """Add up a channel's dead revenue by switch."""
    totals: dict[int, float] = {}
    by_node: dict[Any, float] = channel.judge.dead_revenue
    for node, revenue in by_node.items():
        totals[switch_of(node)] = totals.get(switch_of(node), 0.0) + revenue
    return totals


def _request(view: View, request: Request) -> Json:
    return {
        "host": request.receiver.host,
        **place(view, request.receiver.port),
        **identity(view, request.channel),
        "revenue": request.revenue,
        "priority": request.priority,
        "earned": request.earned(view.now),
        "status": request.status,
        "arrived": request.arrived,
    }


def _decision(view: View, id: int, decision: Decision) -> Json:
    receiver = decision.receiver
    return {
        "id": id,
        "time": decision.time,
        "host": receiver and receiver.host,
        "switch": receiver and view.name(receiver.port.switch),
        **identity(view, decision.channel),
        "verdict": decision.verdict,
        "cause": decision.cause,
        "revenue": decision.revenue,
        "price": decision.price,
        "exact": decision.exact,
        "error": decision.error,
        "links": [ends(view.name, *ports) for ports in decision.links],
        "text": log_line(view, decision),
    }
