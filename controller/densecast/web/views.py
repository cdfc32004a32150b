"""The controller's state as the API shows it. A switch is always given by its name."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from densecast import __version__
from densecast.engine.context import Context
from densecast.engine.narration import narrate
from densecast.ledger.channel import Channel
from densecast.ledger.earnings import Totals
from densecast.ledger.events import Decision
from densecast.ledger.offers import finite
from densecast.ledger.request import Request
from densecast.network.links import Port
from densecast.network.prices import CURVES, link_price
from densecast.service.service import Service

Json = dict[str, Any]


def summary(service: Service) -> Json:
    context, discovery, scores = service.context, service.engine.discovery, service.scoreboard
    ledger = context.ledger
    return {
        "version": __version__,
        "time": context.now,
        "policy": ledger.rules.policy,
        "density": ledger.rules.density,
        "switches": len(discovery.switches) - len(discovery.offline_since),
        "links": len(context.network.links) // 2,
        "hosts": len(service.engine.hosts.by_mac),
        "channels": len(ledger.channels),
        "settled": service.fabric.installer.settled and not discovery.listening,
        "active": ledger.census(),
        **_totals(ledger.totals(context.now)),
        "shadows": [
            {"policy": shadow.policy, "running": shadow.running, **_totals(shadow.totals)}
            for shadow in scores.shadows
        ],
        "revenue_history": [{"time": time, "revenues": values} for time, values in scores.samples],
        "dropped": dict(context.dropped),
        "store_failure": service.store.failure,
    }


def topology(service: Service) -> Json:
    context, engine = service.context, service.engine
    positions = {entry.switch: entry.position for entry in context.config.switches}
    curve = CURVES[context.ledger.rules.pricing]
    return {
        "switches": [
            {
                "name": context.name(switch),
                "id": switch,
                "online": engine.discovery.online(switch),
                "position": positions.get(switch),
                "ports": [
                    {"port": number, "name": state.description.name, "role": state.role}
                    for number, state in sorted(ports.items())
                ],
            }
            for switch, ports in sorted(engine.discovery.switches.items())
        ],
        "links": [
            {
                **_ends(context, link.tail, link.head),
                "capacity_bps": link.capacity_bps,
                "reserved_bps": link.reserved_bps,
                "other_bps": link.other_bps,
                "sent_bps": round(engine.polling.sent_bps(link.tail)),
                "utilisation": link.load_bps / link.capacity_bps,
                "price": finite(link_price(link, curve, 1) * 1e6),
            }
            for _, link in sorted(context.network.links.items())
        ],
        "hosts": [
            {"address": host.address, "mac": host.mac, **_place(context, host.port)}
            for host in engine.hosts.by_mac.values()
        ],
    }


def channel(context: Context, channel: Channel) -> Json:
    dead: dict[Any, float] = channel.policy.dead_revenue
    links = channel.links.values()
    return {
        **channel.id._asdict(),
        "switch": context.name(channel.switch),
        "rate_bps": channel.rate_bps,
        "requests": len(channel.requests),
        "admitted": sum(channel.ports.values()),
        "stages": len(channel.stages),
        "tree": [_ends(context, link.tail, link.head) for link in links],
        "served": sorted({context.name(port.switch) for port in channel.ports}),
        "dead_revenue": {context.name(switch): revenue for switch, revenue in dead.items()},
    }


def request(context: Context, request: Request) -> Json:
    return {
        "host": request.receiver.host,
        **_place(context, request.receiver.port),
        **request.channel._asdict(),
        "revenue": request.revenue,
        "earned": request.earned(context.now),
        "status": request.status,
        "arrived": request.arrived,
    }


def decision(context: Context, id: int, decision: Decision) -> Json:
    receiver = decision.receiver
    return {
        "id": id,
        "time": decision.time,
        "host": receiver and receiver.host,
        "switch": receiver and context.name(receiver.port.switch),
        **decision.channel._asdict(),
        "verdict": decision.verdict,
        "cause": decision.cause,
        "revenue": decision.revenue,
        "price": decision.price,
        "exact": decision.exact,
        "links": [_ends(context, *ends) for ends in decision.links],
        "text": narrate(decision, context.name),
    }


def _totals(totals: Totals) -> Json:
    return {"revenue": totals.revenue, **asdict(totals)}


def _place(context: Context, port: Port) -> Json:
    return {"switch": context.name(port.switch), "port": port.number}


def _ends(context: Context, tail: Port, head: Port) -> Json:
    name = context.name
    return {
        "from": name(tail.switch),
        "from_port": tail.number,
        "to": name(head.switch),
        "to_port": head.number,
    }
