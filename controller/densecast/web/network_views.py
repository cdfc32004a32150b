"""Switches, links and hosts as the API shows them. A switch is always given by its name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from itertools import compress, count
from operator import attrgetter, ne
from typing import Any

from msgspec import Raw
from msgspec.json import encode

from densecast.engine.engine import Engine
from densecast.engine.hosts import Host
from densecast.ledger.offers import finite
from densecast.network.links import Link, Port
from densecast.network.ports import PortState
from densecast.network.prices import CURVES, link_price
from densecast.service.derived import EVERY
from densecast.service.service import Service

Json = dict[str, Any]

_NOT_SHOWN = ("reservations", "curved_for", "curved")
_FIGURES_OF_LINK = attrgetter(*[f.name for f in fields(Link) if f.name not in _NOT_SHOWN])


class TopologyView:
    """Describes the network. A part is encoded again only when something in it has changed."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._shape: object = None
        self._links: list[Link] = []
        self._tails: list[Port] = []
        self._states: list[object] = []
        self._encoded: list[bytes] = []

    def describe(self, brief: bool) -> Json:
        """Describe it all or, if `brief`, without the hosts, and what each link has sent."""
        service = self._service
        switches = service.derived.get("switch", EVERY, _switches, service)
        for entry in switches:  # This is no part of a switch's record.
            entry["online"] = service.engine.discovery.online(entry["id"])
        body: Json = {
            "switches": switches,
            "links": self._encoded_links(brief),
            "host_ports": host_ports(service),
            "router_ports": router_ports(service.engine),
        }
        if not brief:
            body["hosts"] = service.derived.get("host", EVERY, _hosts, service)
        return body

    def _encoded_links(self, brief: bool) -> list[Raw]:
        self._update_links()
        encoded = self._encoded
        if not brief:  # What a link has sent changes at every poll, so it is added last.
            sent = map(round, map(self._service.engine.polling.sent_bps, self._tails))
            encoded = [b'%b,"sent_bps":%d}' % (text[:-1], bps) for text, bps in zip(encoded, sent)]
        return list(map(Raw, encoded))

    def _update_links(self) -> None:
        """Encode the links that differ from what was last encoded."""
        engine, installer = self._service.engine, self._service.fabric.installer
        shape = engine.settings.config, [*installer.tables], [*engine.ledger.network.links.values()]
        if shape != self._shape:
            self._shape, self._links = shape, _between_switches(engine)
            self._tails = [link.tail for link in self._links]
            self._states, self._encoded = [None] * len(self._links), [b""] * len(self._links)
        contended = engine.polling.contended_switches()
        states: list[object] = [
            *zip(
                map(_FIGURES_OF_LINK, self._links),
                map(installer.protects, self._tails),
                [t.switch in contended and engine.polling.dropped_bps(t) for t in self._tails],
            )
        ]
        for index in compress(count(), map(ne, states, self._states)):
            shown = _link(self._service, self._links[index])
            del shown["sent_bps"]
            self._encoded[index] = encode(shown)
        self._states = states


def links(service: Service) -> list[Json]:
    """Describe each direction of each link between switches."""
    return [_link(service, link) for link in _between_switches(service.engine)]


def host_ports(service: Service) -> list[Json]:
    """Describe each direction of each host port that has a capacity."""
    engine, network = service.engine, service.engine.ledger.network
    shown = []
    for port in sorted(network.limited):
        outward = network.links[port]
        for direction, link in (("to_hosts", outward), ("from_hosts", network.links[outward.head])):
            shown.append({**place(engine, port), "direction": direction, **_traffic(service, link)})
    return shown


def router_ports(engine: Engine) -> list[Json]:
    """List the ports that lead to a multicast router, once for each VLAN."""
    shown: dict[tuple[Port, int], Json] = {}
    for (port, vlan, family), router in sorted(engine.members.routers.ports.items()):
        new = {"vlan": vlan, "static": router.static, "families": [], "routers": []}
        entry = shown.setdefault((port, vlan), {**place(engine, port), **new})
        entry["families"].append(family)
        entry["routers"] += sorted(router.presence.addresses)
    return list(shown.values())


def unprotected(service: Service) -> list[Json]:
    """List, by connected switch, the ports of links on which no meter holds other traffic back."""
    engine, installer = service.engine, service.fabric.installer
    ports: dict[int, list[int]] = {}
    for tail in engine.ledger.network.links:
        if not installer.protects(tail) and tail.switch in installer.tables:
            ports.setdefault(tail.switch, []).append(tail.number)
    name = engine.settings.name
    return [{"switch": name(switch), "ports": sorted(ports[switch])} for switch in sorted(ports)]


def place(engine: Engine, port: Port) -> Json:
    """Name a port."""
    return {"switch": engine.settings.name(port.switch), "port": port.number}


def ends(name: Callable[[int], str], tail: Port, head: Port) -> Json:
    """Name the two ends of a link."""
    return {
        "from": name(tail.switch),
        "from_port": tail.number,
        "to": name(head.switch),
        "to_port": head.number,
    }


def _between_switches(engine: Engine) -> list[Link]:
    network = engine.ledger.network
    found = [link for node in sorted(network.switches) for link in network.out_of.get(node, ())]
    return [link for link in found if not link.faces_host] if network.limited else found


def _link(service: Service, link: Link) -> Json:
    return {**ends(service.engine.settings.name, link.tail, link.head), **_traffic(service, link)}


def _traffic(service: Service, link: Link) -> Json:
    engine, installer, tail = service.engine, service.fabric.installer, link.tail
    return {
        "capacity_bps": link.capacity_bps,
        "reserved_bps": link.reserved_bps,
        "other_bps": link.other_bps,
        "dropped_bps": round(engine.polling.dropped_bps(tail)),
        "sent_bps": round(engine.polling.sent_bps(tail)),
        "stream_share": link.stream_share,
        "protected": installer.protects(tail) if tail.switch in installer.tables else None,
        "utilisation": (link.reserved_bps + link.other_bps) / link.capacity_bps,
        "price": finite(link_price(link, CURVES[engine.ledger.rules.pricing], 1) * 1e6),
    }


def _switches(service: Service) -> list[Json]:
    engine = service.engine
    positions = {entry.switch: entry.position for entry in engine.settings.config.switches}
    return [
        {
            "name": engine.settings.name(switch),
            "id": switch,
            "position": positions.get(switch),
            "ports": service.derived.get("switch", switch, _ports, ports),
        }
        for switch, ports in sorted(engine.discovery.switches.items())
    ]


def _hosts(service: Service) -> Raw:
    engine, hosts = service.engine, service.engine.hosts.by_id.items()
    return Raw(encode([service.derived.get("host", id, _host, engine, host) for id, host in hosts]))


def _ports(ports: dict[int, PortState]) -> Raw:
    shown = [
        {"port": number, "name": state.description.name, "role": state.role}
        for number, state in sorted(ports.items())
    ]
    return Raw(encode(shown))


def _host(engine: Engine, host: Host) -> Raw:
    shown = {"address": host.address, "addresses": host.addresses, "mac": host.mac}
    return Raw(encode({**shown, "vlan": host.vlan, **place(engine, host.port)}))
