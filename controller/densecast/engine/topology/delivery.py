"""Sending on the frames that came to the controller because no flow was there for them yet."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

from densecast.engine.output import Frame, HostId
from densecast.engine.settings import Settings
from densecast.engine.throttle import Throttle
from densecast.engine.topology.hosts import Hosts
from densecast.igmp.frames import add_tag
from densecast.network.cabling import Cabling
from densecast.network.lans import Lans
from densecast.network.links import Port


class Delivery:
    """Each method takes the port that a frame came in by, its VLAN, and the frame as taken in."""

    def __init__(
        self,
        settings: Settings,
        frames: list[Frame],
        lans: Lans,
        ports: Cabling,
        hosts: Hosts,
        throttle: Throttle,
    ) -> None:
        self._settings, self._frames, self._lans = settings, frames, lans
        self._ports, self._hosts, self._throttle = ports, hosts, throttle

    def forward(self, port: Port, vlan: int, frame: bytes, is_stamped: bool = False) -> None:
        """Do as a bridge would: flood the frame, or route it and deliver it.

        The switches deliver one that `is_stamped` by themselves, if links lead to its host.
        """
        host = self._hosts.by_id.get(HostId(frame[:6].hex(":"), vlan))
        if frame[0] & 1:
            self._flood(port, vlan, frame)
        elif host and self._lans.share(port.switch, host.port.switch):
            self._hosts.route(port.switch, host)
            if not (is_stamped and host.id in self._hosts.routes.next_hops.get(port.switch, ())):
                self.to_ports(port, vlan, frame, [host.port])
        else:
            self.to_all_hosts(port, vlan, frame)

    def relay(self, port: Port, vlan: int, frame: bytes, stamp: int) -> None:
        """Deliver a stamped frame or send it on, in place of a switch that has no flows for it."""
        host = self._hosts.by_id.get(HostId(frame[:6].hex(":"), vlan))
        tree = [n for n, state in self._ports.switches[port.switch].items() if state.floods]
        if not (host and port.number in tree):
            return
        if host.port.switch == port.switch:
            self.to_ports(port, vlan, frame, [host.port])
        else:
            tree.remove(port.number)
            self._frames.append(Frame(port.switch, tuple(tree), add_tag(frame, stamp)))

    def to_all_hosts(self, port: Port, vlan: int, frame: bytes) -> None:
        """Send a frame straight to every other host port of its LAN, over no link.

        That takes a message to every switch, so a port has a separate allowance for it.
        """
        if not self._throttle.allows(port, frame, work=len(self._ports.switches)):
            return
        for switch in filter(partial(self._lans.share, port.switch), self._ports.switches):
            edges = self._ports.of(switch, "edge")
            if switch == port.switch:
                edges = tuple([number for number in edges if number != port.number])
            self._frames += self._settings.vlans.frames(switch, edges, vlan, frame)

    def to_ports(self, port: Port, vlan: int, frame: bytes, ports: Iterable[Port]) -> None:
        """Send a frame straight to these host ports, but never back where it came from."""
        numbers: dict[int, list[int]] = {}
        for out in ports:
            if out != port:
                numbers.setdefault(out.switch, []).append(out.number)
        for switch, at_switch in numbers.items():
            self._frames += self._settings.vlans.frames(switch, at_switch, vlan, frame)

    def _flood(self, port: Port, vlan: int, frame: bytes) -> None:
        """Start a broadcast at its first switch. The others have flows for it."""
        states = self._ports.switches[port.switch]
        if states[port.number].role == "edge":
            edges = [Port(port.switch, n) for n, state in states.items() if state.role == "edge"]
            self.to_ports(port, vlan, frame, edges)
            trunks = tuple([number for number, state in states.items() if state.floods])
            tagged = self._settings.vlans.on_link(frame, vlan)
            self._frames.append(Frame(port.switch, trunks, tagged))
