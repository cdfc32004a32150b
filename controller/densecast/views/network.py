"""The topology as JSON. A switch is always given by its name."""

from __future__ import annotations

from collections.abc import Mapping

from msgspec import Raw
from msgspec.json import encode

from densecast.engine.topology.hosts import Host
from densecast.engine.view import View
from densecast.network.links import Port
from densecast.network.ports import PortFacts
from densecast.views.controller import Controller, Json
from densecast.views.derived import EVERY
from densecast.views.links import brief_links, ends, host_ports, links, place


def topology(controller: Controller, brief: bool) -> Json:
    """Describe the network or, if `brief`, all but the hosts and what each link has sent."""
    view, derived = controller.view, controller.derived
    switches = derived.get("switch", EVERY, _switches, controller)
    is_online = view.online if controller.role == "leader" else controller.connected.__contains__
    body: Json = {
        "switches": [{**entry, "online": is_online(entry["id"])} for entry in switches],
        "links": brief_links(controller) if brief else links(controller),
        "failed_links": [
            {
                **ends(view.name, *cable),
                "since": controller.clock.time_of_day(since),
                "drained": view.is_drained(*cable),
            }
            for cable, since in view.failed_cables.items()
        ],
        "host_ports": host_ports(controller),
        "router_ports": router_ports(view),
    }
    if not brief:
        body["hosts"] = derived.get("host", EVERY, _hosts, controller)
    return body


def router_ports(view: View) -> list[Json]:
    """List the ports that lead to a multicast router, once for each VLAN."""
    shown: dict[tuple[Port, int], Json] = {}
    for (port, vlan, family), static, addresses in view.router_ports():
        new = {"vlan": vlan, "static": static, "families": [], "routers": []}
        entry = shown.setdefault((port, vlan), {**place(view, port), **new})
        entry["families"].append(family)
        entry["routers"] += sorted(addresses)
    return list(shown.values())


def host(view: View, host: Host) -> Json:
    """Describe a host."""
    shown = {"address": host.address, "addresses": host.addresses, "mac": host.mac}
    return {**shown, "vlan": host.vlan, **place(view, host.port)}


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


def _ports(ports: Mapping[int, PortFacts]) -> Raw:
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
