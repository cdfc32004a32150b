"""Switches, links and hosts as JSON. A switch is always given by its name."""

from __future__ import annotations

from collections.abc import Callable

from msgspec import Raw
from msgspec.json import encode

from densecast.engine.topology.hosts import Host
from densecast.engine.view import View
from densecast.network.links import Link, Network, Port
from densecast.network.ports import PortState
from densecast.network.prices import CURVES, finite, link_price
from densecast.views.controller import Controller, Json
from densecast.views.derived import EVERY, LINKS_FROM, WIRING


def topology(controller: Controller, brief: bool) -> Json:
    """Describe the network or, if `brief`, all but the hosts and what each link has sent."""
    view, derived = controller.view, controller.derived
    switches = derived.get("switch", EVERY, _switches, controller)
    is_online = view.online if controller.role == "leader" else controller.connected.__contains__
    body: Json = {
        "switches": [{**entry, "online": is_online(entry["id"])} for entry in switches],
        "links": links(controller, brief),
        "failed_links": [
            {**ends(view.name, *cable), "since": controller.clock.time_of_day(since)}
            for cable, since in view.failed_cables.items()
        ],
        "host_ports": host_ports(controller),
        "router_ports": router_ports(view),
    }
    if not brief:
        body["hosts"] = derived.get("host", EVERY, _hosts, controller)
    return body


def links(controller: Controller, brief: bool) -> list[Json]:
    """Describe each direction of each link between switches.

    What the ledger holds of a link is kept until that changes. What is measured is read afresh.
    """
    view, shown = controller.view, []
    for switch in sorted(view.ledger.network.switches):
        kept = controller.derived.get(LINKS_FROM, switch, _links_from, controller, switch)
        for tail, booked in kept.items():
            delay = view.delay(tail)
            entry = booked.copy()
            entry["delay_ms"] = delay and round(1000 * delay, 2)
            entry["dropped_bps"] = round(view.dropped_bps(tail))
            if not brief:
                entry["sent_bps"] = round(view.sent_bps(tail))
            shown.append(entry)
    return shown


def host_ports(controller: Controller) -> list[Json]:
    """Describe each direction of each host port that has a capacity."""
    view, network = controller.view, controller.view.ledger.network
    return [
        {
            **place(view, port),
            "direction": direction,
            **_booked(controller, link),
            "dropped_bps": round(view.dropped_bps(link.tail)),
            "sent_bps": round(view.sent_bps(link.tail)),
        }
        for port in sorted(network.limited)
        for direction, link in (
            ("to_hosts", network.links[port]),
            ("from_hosts", network.links[network.links[port].head]),
        )
    ]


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


def unprotected(controller: Controller) -> list[Json]:
    """List, by connected switch, the ports of links on which no meter holds other traffic back."""
    return controller.derived.get(WIRING, EVERY, _unprotected, controller)


def condition(network: Network, link: Link) -> str:
    """The one word for a link's state: the worst that applies."""
    if not link.open:
        return "closed"
    if link.tail in network.overbooked:
        return "overbooked"
    if link.tail in network.overloaded:
        return "overloaded"
    return "busy" if link.tail in network.busy else "free"


def host(view: View, host: Host) -> Json:
    """Describe a host."""
    shown = {"address": host.address, "addresses": host.addresses, "mac": host.mac}
    return {**shown, "vlan": host.vlan, **place(view, host.port)}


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


def _unprotected(controller: Controller) -> list[Json]:
    view = controller.view
    ports: dict[int, list[int]] = {}
    for tail in view.ledger.network.links:
        if _is_metered(controller, tail) is False:
            ports.setdefault(tail.switch, []).append(tail.number)
    return [{"switch": view.name(at), "ports": sorted(ports[at])} for at in sorted(ports)]


def _is_metered(controller: Controller, tail: Port) -> bool | None:
    """Whether a meter holds other traffic back. None unless a connected switch sends."""
    fabric = controller.fabric
    return fabric.protects(tail) if fabric.serves(tail.switch) else None


def _links_from(controller: Controller, switch: int) -> dict[Port, Json]:
    view = controller.view
    return {
        link.tail: {
            **ends(view.name, link.tail, link.head),
            **_booked(controller, link),
            "cost": link.cost,
        }
        for link in view.ledger.network.out_of.get(switch, ())
        if not link.faces_host
    }


def _booked(controller: Controller, link: Link) -> Json:
    """What the ledger holds of a link."""
    ledger = controller.view.ledger
    return {
        "condition": condition(ledger.network, link),
        "capacity_bps": link.capacity_bps,
        "reserved_bps": link.reserved_bps,
        "bypass_bps": link.bypass_bps,
        "other_bps": link.other_bps,
        "stream_share": link.stream_share,
        "protected": _is_metered(controller, link.tail),
        "utilisation": (link.reserved_bps + link.other_bps) / link.capacity_bps,
        "price": finite(link_price(link, CURVES[ledger.rules.pricing], 1) * 1e6),
    }


def _switches(controller: Controller) -> list[Json]:
    view = controller.view
    positions = {entry.switch: entry.position for entry in view.config.switches}
    return [
        {
            "name": view.name(switch),
            "id": switch,
            "position": positions.get(switch),
            "ports": controller.derived.get("switch", switch, _ports, ports),
        }
        for switch, ports in sorted(view.switches.items())
    ]


def _ports(ports: dict[int, PortState]) -> Raw:
    """A switch's ports. Like the hosts, they are so many that they are kept encoded."""
    shown = [
        {"port": number, "name": state.description.name, "role": state.role}
        for number, state in sorted(ports.items())
    ]
    return Raw(encode(shown))


def _hosts(controller: Controller) -> Raw:
    view, kept = controller.view, controller.derived.get
    return Raw(encode([kept("host", id, _host, view, each) for id, each in view.hosts.items()]))


def _host(view: View, known: Host) -> Raw:
    return Raw(encode(host(view, known)))
