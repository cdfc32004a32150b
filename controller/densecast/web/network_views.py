"""Switches, links and hosts as the API shows them. A switch is always given by its name."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from msgspec import Raw
from msgspec.json import encode

from densecast.engine.engine import Engine
from densecast.engine.hosts import Host
from densecast.ledger.offers import finite
from densecast.network.links import Link, Port
from densecast.network.ports import PortState
from densecast.network.prices import CURVES, link_price
from densecast.service.service import Service

Json = dict[str, Any]


def topology(service: Service, brief: bool) -> Json:
    """Describe the network. A `brief` description leaves out the hosts."""
    engine, derived = service.engine, service.derived
    positions = {entry.switch: entry.position for entry in engine.settings.config.switches}
    body: Json = {
        "switches": [
            {
                "name": engine.settings.name(switch),
                "id": switch,
                "online": engine.discovery.online(switch),
                "position": positions.get(switch),
                "ports": derived.get("switch", switch, _ports, ports),
            }
            for switch, ports in sorted(engine.discovery.switches.items())
        ],
        "links": links(service),
        "host_ports": host_ports(service),
        "router_ports": router_ports(engine),
    }
    if not brief:
        hosts = engine.hosts.by_id.items()
        body["hosts"] = [derived.get("host", id, _host, engine, host) for id, host in hosts]
    return body


def links(service: Service) -> list[Json]:
    """Describe each direction of each link between switches."""
    network, name = service.engine.ledger.network, cache(service.engine.settings.name)
    found = [k for node in sorted(network.switches) for k in network.out_of.get(node, ())]
    shown = []
    for link, entry in _traffic(service, [link for link in found if link.head.switch >= 0]):
        (tail, entry["from_port"]), (head, entry["to_port"]) = link.tail, link.head
        entry["from"], entry["to"] = name(tail), name(head)
        shown.append(entry)
    return shown


def host_ports(service: Service) -> list[Json]:
    """Describe each direction of each host port that has a capacity."""
    engine, network = service.engine, service.engine.ledger.network
    shown = []
    for port in sorted(network.limited):
        outward = network.links[port]
        (_, sent), (_, received) = _traffic(service, [outward, network.links[outward.head]])
        shown.append({**place(engine, port), "direction": "to_hosts", **sent})
        shown.append({**place(engine, port), "direction": "from_hosts", **received})
    return shown


def router_ports(engine: Engine) -> list[Json]:
    """List the ports that lead to a multicast router."""
    return []


def unprotected(service: Service) -> list[Json]:
    """List, by connected switch, the ports of links on which no meter holds other traffic back."""
    engine, installer = service.engine, service.fabric.installer
    ports: dict[int, list[int]] = {}
    for tail in engine.ledger.network.links:
        if tail.switch in installer.tables and not installer.protects(tail):
            ports.setdefault(tail.switch, []).append(tail.number)
    name = engine.settings.name
    return [{"switch": name(switch), "ports": sorted(ports[switch])} for switch in sorted(ports)]


def place(engine: Engine, port: Port) -> Json:
    """Name a port."""
    return {"switch": engine.settings.name(port.switch), "port": port.number}


def _traffic(service: Service, links: Iterable[Link]) -> Iterator[tuple[Link, Json]]:
    polling, installer = service.engine.polling, service.fabric.installer
    curve = CURVES[service.engine.ledger.rules.pricing]
    for link in links:
        tail = link.tail
        entry = {
            "capacity_bps": link.capacity_bps,
            "reserved_bps": link.reserved_bps,
            "other_bps": link.other_bps,
            "dropped_bps": round(polling.dropped_bps(tail)),
            "sent_bps": round(polling.sent_bps(tail)),
            "stream_share": link.stream_share,
            "protected": installer.protects(tail) if tail.switch in installer.tables else None,
            "utilisation": (link.reserved_bps + link.other_bps) / link.capacity_bps,
            "price": finite(link_price(link, curve, 1) * 1e6),
        }
        yield link, entry


def _ports(ports: dict[int, PortState]) -> Raw:
    shown = [
        {"port": number, "name": state.description.name, "role": state.role}
        for number, state in sorted(ports.items())
    ]
    return Raw(encode(shown))


def _host(engine: Engine, host: Host) -> Raw:
    shown = {"address": host.address, "addresses": host.addresses, "mac": host.mac}
    return Raw(encode({**shown, "vlan": host.vlan, **place(engine, host.port)}))
