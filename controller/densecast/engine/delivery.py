"""Sending on the frames that came to the controller because no flow was there for them yet."""

from __future__ import annotations

from collections.abc import Iterable

from densecast.engine.clock import Clock
from densecast.engine.hosts import Hosts
from densecast.engine.notices import Notices
from densecast.engine.output import Frame, HostId, Output
from densecast.engine.settings import Settings
from densecast.engine.throttle import Throttle
from densecast.igmp.frames import add_tag
from densecast.network.discovery import Discovery
from densecast.network.links import Port

PACKET_OUTS_EACH = 20
"""Frames to all hosts may take this many packet-outs for each packet-in that a port is allowed."""


class Delivery:
    """Each method takes the port that the frame came in by, its VLAN, and the frame untagged."""

    def __init__(
        self,
        clock: Clock,
        settings: Settings,
        discovery: Discovery,
        hosts: Hosts,
        throttle: Throttle,
        output: Output,
        notices: Notices,
    ) -> None:
        self._clock = clock
        self._settings = settings
        self._discovery = discovery
        self._hosts = hosts
        self._throttle = throttle
        self._output = output
        self._notices = notices

    def forward(self, port: Port, vlan: int, frame: bytes) -> None:
        """Do as a bridge would: flood the frame, or route it and deliver it."""
        if frame[0] & 1:
            self._flood(port, vlan, frame)
        elif host := self._hosts.by_id.get(HostId(frame[:6].hex(":"), vlan)):
            self._hosts.route(port.switch, host)
            self.to_ports(port, vlan, frame, [host.port])
        else:
            self.to_all_hosts(port, vlan, frame)

    def to_all_hosts(self, port: Port, vlan: int, frame: bytes) -> None:
        """Send a frame straight to every other host port, over no link.

        That takes a message to every switch, so a port has a separate allowance for it.
        """
        sender, now = ((port, "to all hosts"), frame[6:12]), self._clock.now
        if not self._throttle.allows(*sender, now):
            self._notices.drop("packet_ins_per_port")
            return
        limit = PACKET_OUTS_EACH * self._settings.config.limits.packet_ins_per_port
        self._throttle.charge(*sender, len(self._discovery.switches), limit, now)
        for switch in self._discovery.switches:
            edges = self._discovery.ports(switch, "edge")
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
        states = self._discovery.switches[port.switch]
        if states[port.number].role == "edge":
            edges = [Port(port.switch, n) for n, state in states.items() if state.role == "edge"]
            self.to_ports(port, vlan, frame, edges)
            trunks = tuple([number for number, state in states.items() if state.floods])
            self._output.frames.append(Frame(port.switch, trunks, add_tag(frame, vlan)))
