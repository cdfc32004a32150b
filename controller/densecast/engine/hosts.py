"""Where each host is, and the unicast routes to it.

Routes are made on demand. Each switch has one next hop to a host, always nearer, so none loops.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Optional

from densecast.engine.context import Context
from densecast.network.links import Port

SETTLE_SECONDS = 1.0
"""A host cannot move twice within this, which stops a frame that circles over an unseen cable."""

STALE_SECONDS = 300.0
"""On a full port, a host not heard for this long gives up its place."""


@dataclass
class Host:
    mac: str
    port: Port
    arrived: float
    heard: float
    address: Optional[str] = None
    routed_from: list[int] = field(default_factory=list)
    moved: bool = False


class Hosts:
    def __init__(self, context: Context) -> None:
        self.by_mac: dict[str, Host] = {}
        self.at: dict[int, dict[int, dict[str, Host]]] = {}
        self.next_hops: dict[int, dict[str, int]] = {}
        self._context = context

    def on(self, port: Port) -> dict[str, Host]:
        return self.at.get(port.switch, {}).get(port.number, {})

    def settled_at(self, port: Port) -> Iterator[str]:
        """The MACs of the hosts first seen at a port that have used more than a link-local address.

        Any other may have been heard over a cable that is not yet found, or be that cable's end.
        """
        for mac, host in self.on(port).items():
            if host.address and not (host.moved or host.address.startswith(("169.254.", "fe80:"))):
                yield mac

    def find(self, address: str) -> Host | None:
        hosts = (host for host in self.by_mac.values() if host.address == address)
        return max(hosts, key=lambda host: host.heard, default=None)

    def learn(self, mac: str, address: str | None, port: Port) -> Host | None:
        """Note a frame's sender. None if the frame should be dropped."""
        context = self._context
        host = self.by_mac.get(mac)
        for claimed in (address, host and host.address):
            if claimed and not context.tariffs.belongs(claimed, port):
                context.drop("wrong_port")
                return None
        if host is None or host.port != port:
            if host and context.now < host.arrived + SETTLE_SECONDS:
                context.drop("moving_host")
                return None
            if not self._make_room(port):
                context.drop("hosts_per_port")
                return None
            before, host = host, Host(mac, port, context.now, context.now)
            if before:
                self._remove(before)
                host.address, host.moved = before.address, True
            self.add(host)
        host.heard = context.now
        if address and address != host.address:
            host.address = address
            context.output.records.add(("host", mac))
        return host

    def add(self, host: Host) -> None:
        self.by_mac[host.mac] = host
        self.at.setdefault(host.port.switch, {}).setdefault(host.port.number, {})[host.mac] = host
        self._lay_routes(host)
        self._context.output.switches.add(host.port.switch)
        self._context.output.records.add(("host", host.mac))

    def route(self, switch: int, host: Host) -> None:
        if switch not in host.routed_from:
            host.routed_from.append(switch)
            self._lay_routes(host)
            self._context.output.records.add(("host", host.mac))

    def close(self, port: Port) -> None:
        for host in list(self.on(port).values()):
            self._remove(host)

    def reroute(self) -> None:
        """The links have changed."""
        self._context.output.switches.update(self.next_hops)
        self.next_hops = {}
        for host in self.by_mac.values():
            self._lay_routes(host)

    def _lay_routes(self, host: Host) -> None:
        for switch in host.routed_from:
            route = self._context.network.route(switch, host.port.switch)
            for port in (*(link.tail for link in route), host.port):
                next_hops = self.next_hops.setdefault(port.switch, {})
                if host.mac not in next_hops:
                    next_hops[host.mac] = port.number
                    self._context.output.switches.add(port.switch)

    def _make_room(self, port: Port) -> bool:
        hosts = self.on(port)
        if len(hosts) < self._context.config.limits.hosts_per_port:
            return True
        oldest = min(hosts.values(), key=lambda host: host.heard)
        if self._context.now - oldest.heard < STALE_SECONDS:
            return False
        self._remove(oldest)
        return True

    def _remove(self, host: Host) -> None:
        output = self._context.output
        del self.by_mac[host.mac], self.on(host.port)[host.mac]
        output.switches.add(host.port.switch)
        output.records.add(("host", host.mac))
        for switch, next_hops in self.next_hops.items() if host.routed_from else ():
            if next_hops.pop(host.mac, None):
                output.switches.add(switch)
