"""Sending on the frames that came to the controller because no flow was there for them yet."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

from densecast.engine.context import Context, Part
from densecast.engine.output import Frame, HostId
from densecast.engine.throttle import Throttle
from densecast.engine.topology.hosts import Hosts
from densecast.network.cabling import Cabling
from densecast.network.links import Port

PACKET_OUTS_EACH = 20
"""Frames to all hosts may take this many packet-outs for each packet-in that a port is allowed."""


class Delivery(Part):
    """Each method takes the port that a frame came in by, its VLAN, and the frame as taken in."""

    def __init__(self, context: Context, ports: Cabling, hosts: Hosts) -> None:
        super().__init__(context)
        self._ports = ports
        self._hosts = hosts
        self._throttle = Throttle(context, scale=PACKET_OUTS_EACH)

    def forward(self, port: Port, vlan: int, frame: bytes) -> None:
        """Do as a bridge would: flood the frame, or route it and deliver it."""
        host = self._hosts.by_id.get(HostId(frame[:6].hex(":"), vlan))
        if frame[0] & 1:
            self._flood(port, vlan, frame)
        elif host and self._lans.share(port.switch, host.port.switch):
            self._hosts.route(port.switch, host)
            self.to_ports(port, vlan, frame, [host.port])
        else:
            self.to_all_hosts(port, vlan, frame)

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
            self._output.frames += self._settings.vlans.frames(switch, edges, vlan, frame)

    def to_ports(self, port: Port, vlan: int, frame: bytes, ports: Iterable[Port]) -> None:
        """Send a frame straight to these host ports, but never back where it came from."""
        numbers: dict[int, list[int]] = {}
        for out in ports:
            if out != port:
                numbers.setdefault(out.switch, []).append(out.number)
        for switch, at_switch in numbers.items():
            self._output.frames += self._settings.vlans.frames(switch, at_switch, vlan, frame)

    def _flood(self, port: Port, vlan: int, frame: bytes) -> None:
        """Start a broadcast at its first switch. The others have flows for it."""
        states = self._ports.switches[port.switch]
        if states[port.number].role == "edge":
            edges = [Port(port.switch, n) for n, state in states.items() if state.role == "edge"]
            self.to_ports(port, vlan, frame, edges)
            trunks = tuple([number for number, state in states.items() if state.floods])
            tagged = self._settings.vlans.on_link(frame, vlan)
            self._output.frames.append(Frame(port.switch, trunks, tagged))
