"""Switches, links and hosts as the API shows them. A switch is always given by its name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from msgspec import Raw
from msgspec.json import encode

from densecast.engine.topology.hosts import Host
from densecast.engine.view import View
from densecast.ledger.offers import finite
from densecast.network.links import Link, Port
from densecast.network.ports import PortState
from densecast.network.prices import CURVES, link_price
from densecast.service.derived import EVERY, LINKS_FROM, WIRING
from densecast.service.service import Service

Json = dict[str, Any]


def topology(service: Service, brief: bool) -> Json:
    """Describe the network or, if `brief`, all but the hosts and what each link has sent."""
    switches = service.derived.get("switch", EVERY, _switches, service)
    for entry in switches:  # This is no part of a switch's record.
        entry["online"] = service.engine.view.online(entry["id"])
    body: Json = {
        "switches": switches,
        "links": _encoded_links(service, brief),
        "host_ports": host_ports(service),
        "router_ports": router_ports(service.engine.view),
    }
    if not brief:
        body["hosts"] = service.derived.get("host", EVERY, _hosts, service)
    return body


def links(service: Service) -> list[Json]:
    """Describe each direction of each link between switches."""
    switches = sorted(service.engine.view.ledger.network.switches)
    return [_link(service, link) for switch in switches for link in _out_of(service, switch)]


def host_ports(service: Service) -> list[Json]:
    """Describe each direction of each host port that has a capacity."""
    view, network = service.engine.view, service.engine.view.ledger.network
    shown = []
    for port in sorted(network.limited):
        outward = network.links[port]
        for direction, link in (("to_hosts", outward), ("from_hosts", network.links[outward.head])):
            shown.append({**place(view, port), "direction": direction, **_traffic(service, link)})
    return shown


def router_ports(view: View) -> list[Json]:
    """List the ports that lead to a multicast router, once for each VLAN."""
    shown: dict[tuple[Port, int], Json] = {}
    for router in view.router_ports():
        port, vlan, family = router.segment
        new = {"vlan": vlan, "static": router.static, "families": [], "routers": []}
        entry = shown.setdefault((port, vlan), {**place(view, port), **new})
        entry["families"].append(family)
        entry["routers"] += sorted(router.presence.addresses)
    return list(shown.values())


def unprotected(service: Service) -> list[Json]:
    """List, by connected switch, the ports of links on which no meter holds other traffic back."""
    return service.derived.get(WIRING, EVERY, _unprotected, service)


def _unprotected(service: Service) -> list[Json]:
    view, installer = service.engine.view, service.fabric.installer
    ports: dict[int, list[int]] = {}
    for tail in view.ledger.network.links:
        if not installer.protects(tail) and tail.switch in installer.tables:
            ports.setdefault(tail.switch, []).append(tail.number)
    name = view.name
    return [{"switch": name(switch), "ports": sorted(ports[switch])} for switch in sorted(ports)]


def place(view: View, port: Port) -> Json:
    """Name a port."""
    return {"switch": view.name(port.switch), "port": port.number}


def ends(name: Callable[[int], str], tail: Port, head: Port) -> Json:
    """Name the two ends of a link."""
    return {
        "from": name(tail.switch),
        "from_port": tail.number,
        "to": name(head.switch),
        "to_port": head.number,
    }


def _encoded_links(service: Service, brief: bool) -> list[Raw]:
    """The links as JSON. A switch's are encoded again only if one has changed, or is contended."""
    view, encoded = service.engine.view, dict[Port, bytes]()
    contended = view.contended_switches()
    for switch in sorted(service.engine.view.ledger.network.switches):
        if switch in contended:
            encoded |= _encoded_from(service, switch)
        else:
            encoded |= service.derived.get(LINKS_FROM, switch, _encoded_from, service, switch)
    if brief:
        return list(map(Raw, encoded.values()))
    # What a link has sent changes at every poll, so it is added last.
    sent = map(round, map(view.sent_bps, encoded))
    return [Raw(b'%b,"sent_bps":%d}' % (t[:-1], bps)) for t, bps in zip(encoded.values(), sent)]


def _encoded_from(service: Service, switch: int) -> dict[Port, bytes]:
    shown = {link.tail: _link(service, link) for link in _out_of(service, switch)}
    for entry in shown.values():
        del entry["sent_bps"]
    return {tail: encode(entry) for tail, entry in shown.items()}


def _out_of(service: Service, switch: int) -> list[Link]:
    found = service.engine.view.ledger.network.out_of.get(switch, ())
    return [link for link in found if not link.faces_host]


def _link(service: Service, link: Link) -> Json:
    return {**ends(service.engine.view.name, link.tail, link.head), **_traffic(service, link)}


def _traffic(service: Service, link: Link) -> Json:
    view, installer, tail = service.engine.view, service.fabric.installer, link.tail
    return {
        "capacity_bps": link.capacity_bps,
        "reserved_bps": link.reserved_bps,
        "other_bps": link.other_bps,
        "dropped_bps": round(view.dropped_bps(tail)),
        "sent_bps": round(view.sent_bps(tail)),
        "stream_share": link.stream_share,
        "protected": installer.protects(tail) if tail.switch in installer.tables else None,
        "utilisation": (link.reserved_bps + link.other_bps) / link.capacity_bps,
        "price": finite(link_price(link, CURVES[view.ledger.rules.pricing], 1) * 1e6),
    }


def _switches(service: Service) -> list[Json]:
    view = service.engine.view
    positions = {entry.switch: entry.position for entry in view.config.switches}
    return [
        {
            "name": view.name(switch),
            "id": switch,
            "position": positions.get(switch),
            "ports": service.derived.get("switch", switch, _ports, ports),
        }
        for switch, ports in sorted(view.switches.items())
    ]


def _hosts(service: Service) -> Raw:
    view, hosts = service.engine.view, service.engine.view.hosts.items()
    return Raw(encode([service.derived.get("host", id, _host, view, host) for id, host in hosts]))


def _ports(ports: dict[int, PortState]) -> Raw:
    shown = [
        {"port": number, "name": state.description.name, "role": state.role}
        for number, state in sorted(ports.items())
    ]
    return Raw(encode(shown))


def _host(view: View, host: Host) -> Raw:
    shown = {"address": host.address, "addresses": host.addresses, "mac": host.mac}
    return Raw(encode({**shown, "vlan": host.vlan, **place(view, host.port)}))
