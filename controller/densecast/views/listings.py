"""Channels, members, requests and decisions as pages of JSON."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from operator import attrgetter
from typing import Any, NamedTuple, Optional, TypeVar

from densecast.engine.membership.interests import Interest
from densecast.engine.topology.hosts import Host
from densecast.engine.view import View
from densecast.inputs.units import host_address
from densecast.ledger.channel import Channel
from densecast.ledger.events import NO_CHANNEL, ChannelId, Decision, Receiver
from densecast.ledger.request import Request, dearest_first
from densecast.network.links import switch_of
from densecast.views import network
from densecast.views.controller import Controller, Json
from densecast.views.derived import EVERY
from densecast.views.links import ends, place
from densecast.views.narration import log_line
from densecast.views.words import group_name

Item = TypeVar("Item")

_WORST_FIRST = ("interrupted", "waiting", "refused", "admitted")


class Selection(NamedTuple):
    """Which entries to list, and which page of them. None selects all."""

    limit: int = 100
    offset: int = 0
    group: Optional[str] = None
    source: Optional[str] = None
    vlan: Optional[int] = None
    host: Optional[str] = None
    status: Optional[str] = None
    order: str = "newest"

    def channels(self, ids: list[ChannelId]) -> list[ChannelId]:
        group, source, vlan = self.group, self.source, self.vlan
        if group:
            ids = [id for id in ids if id.group == group]
        if source:
            ids = [id for id in ids if id.address == source]
        return ids if vlan is None else [id for id in ids if id.vlan == vlan]

    def page(self, key: str, found: Sequence[Item], describe: Callable[[Item], Json]) -> Json:
        shown = found[self.offset : self.offset + self.limit]
        return {"total": len(found), key: list(map(describe, shown))}


def channels(controller: Controller, selection: Selection, brief: bool) -> Json:
    """List channels, the largest audience first. `brief` leaves out trees and dead revenue."""
    ranked = controller.derived.get("channel", EVERY, _largest_first, controller.view)
    describe = partial(_channel, controller, brief=brief)
    return selection.page("channels", selection.channels(ranked), describe)


def requests(controller: Controller, selection: Selection) -> Json:
    """List active requests, the newest or the worst off first."""
    found = find_requests(controller.view, selection)
    if selection.order == "worst":
        found.sort(key=lambda request: (_WORST_FIRST.index(request.status), -request.arrived))
    else:
        found.sort(key=attrgetter("arrived"), reverse=True)
    return selection.page("requests", found, partial(_request, controller))


def members(view: View, selection: Selection) -> Json:
    """List memberships by group and then by place, whether or not a source is sending."""
    found = sorted(find_members(view, selection), key=_by_group_and_place)
    return selection.page("members", found, partial(_member, view))


def search(view: View, text: str, limit: int) -> Json:
    """List the hosts, channels and switches that have some text in an address or a name."""
    text = text.strip().casefold()
    with suppress(ValueError):
        text = host_address(text)
    hosts = [h for h in view.hosts.values() if text in " ".join([*h.addresses, h.mac])]
    hosts.sort(key=lambda host: text not in host.addresses)
    ids = [
        id
        for id in view.ledger.channel_ids
        if text in f"{view.tariff(id).name or ''} {id.group} {id.address}".casefold()
    ]
    ids.sort(key=lambda id: text != id.group)
    names = [name for name in map(view.name, sorted(view.switches)) if text in name.casefold()]
    names.sort(key=lambda name: text != name.casefold())
    return {
        "hosts": [network.host(view, host) for host in hosts[:limit]],
        "matches": [_match(host, text) for host in hosts[:limit]],
        "channels": [identity(view, id) for id in ids[:limit]],
        "switches": names[:limit],
        "total": len(hosts) + len(ids) + len(names),
    }


def decisions(view: View, found: Sequence[tuple[int, Decision]], after: int | None) -> Json:
    """List a page of the decision log, and say where the next one starts."""
    return {
        "decisions": [_decision(view, id, decision) for id, decision in found],
        "next": found[-1][0] if found else after or 0,
    }


def find_requests(view: View, selection: Selection) -> list[Request]:
    """The selected requests."""
    known = view.ledger.channels
    found = [r for id in selection.channels(list(known)) for r in known[id].requests.values()]
    if status := selection.status:
        found = [request for request in found if request.status == status]
    if selection.host:
        is_it = _recogniser(view, selection.host)
        found = [request for request in found if is_it(request.receiver)]
    return found


def find_members(view: View, selection: Selection) -> list[Interest]:
    """The selected memberships. A source selects those whose filter lets it through."""
    found = [m for m in view.memberships(selection.group) if selection.vlan in (None, m.vlan)]
    if source := selection.source:
        found = [member for member in found if member.filter.wants(source)]
    if selection.host:
        is_it = _recogniser(view, selection.host)
        found = [member for member in found if is_it(member.receiver)]
    return found


def worst_first(request: Request) -> tuple[object, ...]:
    """A sort key: those who lost their stream, then those who never had it, the dearest first."""
    return _WORST_FIRST.index(request.status), dearest_first(request)


def identity(view: View, id: ChannelId) -> Json:
    """A channel's source, group, VLAN and name."""
    return {"source": id.address, "group": id.group, "vlan": id.vlan, "name": view.tariff(id).name}


def _match(host: Host, text: str) -> str | None:
    """The shortest of a host's addresses that has some text in it."""
    return min([each for each in host.addresses if text in each], key=len, default=None)


def _recogniser(view: View, address: str) -> Callable[[Receiver], bool]:
    """A test for a host's receivers. One that joined by MLD is found by any of its addresses."""
    hosts = view.hosts_using(address) if ":" in address else []
    aliases = {(alias, host.port) for host in hosts for alias in host.addresses6}
    return lambda receiver: receiver.host == address or receiver in aliases


def _by_group_and_place(member: Interest) -> tuple[object, ...]:
    return len(member.group), member.group, member.vlan, member.receiver.port, member.receiver.host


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
        "protect": channel.protect,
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
    unserved = {r.switch for r in channel.requests.values() if r.status != "admitted"}
    return {
        "tree": [ends(name, link.tail, link.head) for link in links],
        "served": sorted(map(name, {port.switch for port in channel.ports})),
        "unserved": sorted(map(name, unserved)),
        "dead_revenue": {name(switch): total for switch, total in _dead_revenue(channel).items()},
    }


def _dead_revenue(channel: Channel) -> dict[int, float]:
    """Add up a channel's dead revenue by switch."""
    totals: dict[int, float] = {}
    by_node: dict[Any, float] = channel.judge.dead_revenue
    for node, revenue in by_node.items():
        totals[switch_of(node)] = totals.get(switch_of(node), 0.0) + revenue
    return totals


def _member(view: View, member: Interest) -> Json:
    """A membership. Its status is that of its first request, or None if it has none."""
    (host, port), group, vlan = member.receiver, member.group, member.vlan
    is_it = _recogniser(view, host)
    node = view.ledger.network.node_at(port)
    near = [
        r for id in view.channels_of(group, vlan) for r in view.ledger.channels[id].at.get(node, ())
    ]
    return {
        "host": host,
        **place(view, port),
        "group": group,
        "vlan": vlan,
        "name": group_name(view, group, vlan),
        "mode": "exclude" if member.filter.exclude else "include",
        "sources": list(member.filter.sources),
        "origin": member.origin,
        "status": next((request.status for request in near if is_it(request.receiver)), None),
    }


def _request(controller: Controller, request: Request) -> Json:
    view = controller.view
    return {
        "host": request.receiver.host,
        **place(view, request.receiver.port),
        **identity(view, request.channel),
        "revenue": request.revenue,
        "priority": request.priority,
        "earned": view.ledger.earned(request, view.now),
        "status": request.status,
        "arrived": controller.clock.time_of_day(request.arrived),
    }


def _decision(view: View, id: int, decision: Decision) -> Json:
    about, channel = decision.about, decision.channel
    no_channel = {"source": None, "group": about.group, "vlan": None, "name": None}
    return {
        "id": id,
        "time": decision.time,
        "host": about.host,
        "switch": view.name(about.ports[0].switch) if about.ports else None,
        **(no_channel if channel == NO_CHANNEL else identity(view, channel)),
        "verdict": decision.outcome,
        "cause": decision.cause,
        "revenue": decision.revenue,
        "price": decision.price,
        "exact": decision.exact,
        "error": decision.error,
        "links": [ends(view.name, *ports) for ports in decision.links],
        "text": log_line(view, decision),
    }
