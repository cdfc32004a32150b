"""Totals, channels, requests and decisions as the API shows them."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

from msgspec import Raw
from msgspec.json import encode

from densecast import __version__
from densecast.engine.view import View
from densecast.ledger.channel import POLICY_FAILURES, Channel
from densecast.ledger.earnings import Totals
from densecast.ledger.events import Decision
from densecast.ledger.request import Request
from densecast.network.links import switch_of
from densecast.service.derived import EVERY
from densecast.service.service import Service
from densecast.views.narration import narrate
from densecast.web import network_views
from densecast.web.network_views import Json, ends


class Roster(NamedTuple):
    """The channels in order of id, and the VLANs that they or the configuration name."""

    channels: list[Channel]
    vlans: list[int]


def roster(service: Service) -> Roster:
    """List the channels. This changes only when a source comes or goes."""
    return service.derived.get("source", EVERY, _roster, service.engine.view)


def summary(service: Service) -> Json:
    """Give the counts and revenue of the whole controller."""
    view, scores = service.engine.view, service.scoreboard
    ledger, network = view.ledger, view.ledger.network
    return {
        "version": __version__,
        "time": view.now,
        "policy": ledger.rules.policy,
        "density": ledger.rules.density,
        "switches": sum(map(view.online, view.switches)),
        "links": len(network.links) // 2 - len(network.limited),
        "host_ports": len(network.limited),
        "hosts": len(view.hosts),
        "channels": len(ledger.channels),
        "vlans": roster(service).vlans,
        "router_ports": network_views.router_ports(view),
        "unprotected": network_views.unprotected(service),
        "settled": service.fabric.installer.settled and not view.probing,
        "active": ledger.census(),
        "admitted_by_priority": dict(sorted(ledger.admitted_priorities.items(), reverse=True)),
        **_totals(ledger.totals(view.now)),
        "shadows": [
            {"policy": shadow.policy, "running": shadow.running, **_totals(shadow.totals)}
            for shadow in scores.shadows
        ],
        "revenue_history": [{"time": time, "revenues": values} for time, values in scores.samples],
        "dropped": dict(sorted(view.dropped.items())),
        "policer_dropped_packets": view.policer_drops().packets,
        "policer_dropped_bytes": view.policer_drops().bytes,
        "store_failure": service.store.failure,
    }


def channel(service: Service, channel: Channel, brief: bool) -> Json:
    """Describe a channel. A `brief` description leaves out its tree and dead revenue."""
    view = service.engine.view
    drops = view.policer_drops(channel.id)
    shown = {
        **channel.id._asdict(),
        "switch": view.name(channel.switch),
        "rate_bps": channel.rate_bps,
        "priority": view.tariff(channel.id).priority,
        "idle": channel.idle,
        "policer_dropped_packets": drops.packets,
        "requests": len(channel.requests),
        "admitted": sum(channel.ports.values()),
        "stages": len(channel.stages),
    }
    if not brief:
        shown.update(service.derived.get("channel", channel.id, _tree, view, channel))
    return shown


def request(view: View, request: Request) -> Json:
    """Describe an active request."""
    (host, port), (source, group, vlan) = request.receiver, request.channel
    return {
        "host": host,
        "switch": view.name(port.switch),
        "port": port.number,
        "source": source,
        "group": group,
        "vlan": vlan,
        "revenue": request.revenue,
        "priority": request.priority,
        "earned": request.earned(view.now),
        "status": request.status,
        "arrived": request.arrived,
    }


def decision(view: View, id: int, decision: Decision) -> Json:
    """Describe an entry of the decision log."""
    receiver, name = decision.receiver, view.name
    return {
        "id": id,
        "time": decision.time,
        "host": receiver and receiver.host,
        "switch": receiver and name(receiver.port.switch),
        **decision.channel._asdict(),
        "verdict": decision.verdict,
        "cause": decision.cause,
        "revenue": decision.revenue,
        "price": decision.price,
        "exact": decision.exact,
        "error": decision.error,
        "links": [ends(name, *ports) for ports in decision.links],
        "text": narrate(decision, name),
    }


def _roster(view: View) -> Roster:
    ids = view.ledger.channel_ids
    vlans = {*[vlan.id for vlan in view.config.vlans], *[id.vlan for id in ids]} - {0}
    return Roster([view.ledger.channels[id] for id in ids], sorted(vlans))


def _totals(totals: Totals) -> Json:
    return {"revenue": totals.revenue, **vars(totals)}


def _tree(view: View, channel: Channel) -> dict[str, Raw]:
    name = cache(view.name)
    links = [link for link in channel.links.values() if not link.faces_host]
    shown = {
        "tree": [ends(name, link.tail, link.head) for link in links],
        "served": sorted(map(name, {port.switch for port in channel.ports})),
        "dead_revenue": {name(switch): total for switch, total in _dead_revenue(channel).items()},
    }
    return {key: Raw(encode(value)) for key, value in shown.items()}


def _dead_revenue(channel: Channel) -> dict[int, float]:
    """Add up a channel's dead revenue by switch. A user's policy that cannot say has none."""
    totals: dict[int, float] = {}
    try:
        dead: dict[Any, float] = channel.policy.dead_revenue
        for node, revenue in dead.items():
            totals[switch_of(node)] = totals.get(switch_of(node), 0.0) + float(revenue)
    except POLICY_FAILURES:
        return {}
    return totals
