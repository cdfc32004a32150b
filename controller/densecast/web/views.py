"""The controller's state as the API shows it. A switch is always given by its name."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from densecast import __version__
from densecast.engine.engine import Engine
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
    engine, discovery, scores = service.engine, service.engine.discovery, service.scoreboard
    ledger = engine.ledger
    return {
        "version": __version__,
        "time": engine.now,
        "policy": ledger.rules.policy,
        "density": ledger.rules.density,
        "switches": len(discovery.switches) - len(discovery.offline_since),
        "links": len(engine.ledger.network.links) // 2,
        "hosts": len(service.engine.hosts.by_id),
        "channels": len(ledger.channels),
        "settled": service.fabric.installer.settled and not discovery.listening,
        "active": ledger.census(),
        **_totals(ledger.totals(engine.now)),
        "shadows": [
            {"policy": shadow.policy, "running": shadow.running, **_totals(shadow.totals)}
            for shadow in scores.shadows
        ],
        "revenue_history": [{"time": time, "revenues": values} for time, values in scores.samples],
        "dropped": dict(engine.notices.dropped),
        "store_failure": service.store.failure,
    }


def topology(service: Service) -> Json:
    engine = service.engine
    positions = {entry.switch: entry.position for entry in engine.settings.config.switches}
    curve = CURVES[engine.ledger.rules.pricing]
    return {
        "switches": [
            {
                "name": engine.settings.name(switch),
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
                **_ends(engine, link.tail, link.head),
                "capacity_bps": link.capacity_bps,
                "reserved_bps": link.reserved_bps,
                "other_bps": link.other_bps,
                "sent_bps": round(engine.polling.sent_bps(link.tail)),
                "utilisation": link.load_bps / link.capacity_bps,
                "price": finite(link_price(link, curve, 1) * 1e6),
            }
            for _, link in sorted(engine.ledger.network.links.items())
        ],
        "hosts": [
            {"address": host.address, "mac": host.mac, **_place(engine, host.port)}
            for host in engine.hosts.by_id.values()
        ],
    }


def channel(engine: Engine, channel: Channel) -> Json:
    dead: dict[Any, float] = channel.policy.dead_revenue
    links = channel.links.values()
    return {
        **channel.id._asdict(),
        "switch": engine.settings.name(channel.switch),
        "rate_bps": channel.rate_bps,
        "requests": len(channel.requests),
        "admitted": sum(channel.ports.values()),
        "stages": len(channel.stages),
        "tree": [_ends(engine, link.tail, link.head) for link in links],
        "served": sorted({engine.settings.name(port.switch) for port in channel.ports}),
        "dead_revenue": {engine.settings.name(switch): revenue for switch, revenue in dead.items()},
    }


def request(engine: Engine, request: Request) -> Json:
    return {
        "host": request.receiver.host,
        **_place(engine, request.receiver.port),
        **request.channel._asdict(),
        "revenue": request.revenue,
        "earned": request.earned(engine.now),
        "status": request.status,
        "arrived": request.arrived,
    }


def decision(engine: Engine, id: int, decision: Decision) -> Json:
    receiver = decision.receiver
    return {
        "id": id,
        "time": decision.time,
        "host": receiver and receiver.host,
        "switch": receiver and engine.settings.name(receiver.port.switch),
        **decision.channel._asdict(),
        "verdict": decision.verdict,
        "cause": decision.cause,
        "revenue": decision.revenue,
        "price": decision.price,
        "exact": decision.exact,
        "links": [_ends(engine, *ends) for ends in decision.links],
        "text": narrate(decision, engine.settings.name),
    }


def _totals(totals: Totals) -> Json:
    return {"revenue": totals.revenue, **asdict(totals)}


def _place(engine: Engine, port: Port) -> Json:
    return {"switch": engine.settings.name(port.switch), "port": port.number}


def _ends(engine: Engine, tail: Port, head: Port) -> Json:
    name = engine.settings.name
    return {
        "from": name(tail.switch),
        "from_port": tail.number,
        "to": name(head.switch),
        "to_port": head.number,
    }
