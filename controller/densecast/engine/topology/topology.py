"""Topology as a whole: probes and frames in; the roles of ports, hosts and links out."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Container
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

from densecast.engine.context import Context, Part
from densecast.engine.output import Frame, HostId
from densecast.engine.timers import Repeat
from densecast.engine.topology.bonds import Bonds
from densecast.engine.topology.bridges import Bridges
from densecast.engine.topology.hosts import Host, Hosts
from densecast.engine.topology.senders import sender_of
from densecast.engine.topology.wiring import Wiring
from densecast.igmp import wire
from densecast.igmp.frames import Contents
from densecast.network.absence import Absence
from densecast.network.delays import Delays
from densecast.network.links import Port
from densecast.network.ports import PortDescription, PortState
from densecast.network.probes import CONTROL_PORT, Probe, probe_frame, read_probe
from densecast.network.probing import Prober

MOST_BOUNCES = 2

ECHO_SECONDS = 2.0
"""An echo that is older than this may have been replayed."""

TIMED_EACH_ROUND = 50
"""How many switches have their control channel timed in one round of probes."""


class Sighting(NamedTuple):
    """What one frame showed of its sender. `left` is the port that it should be asked about."""

    host: Host
    is_new: bool
    has_changed: bool
    left: Port | None


@dataclass
class PortChanges:
    """What has become of some switches' ports, for the parts that keep something for each port."""

    switches: list[int]
    unplugged: list[Port]
    """Ports that have lost their hosts."""
    opened: list[Port] = field(default_factory=list)
    """Ports that have turned out to face hosts."""
    hostless: set[Port] = field(default_factory=set)
    """Ports that have turned out to face a switch, or are blocked."""
    inherited: list[Port] = field(default_factory=list)
    """Ports that now serve a segment alone, since another port on it was blocked."""


class Topology(Part):
    """Owns the switches' `ports` and the `hosts` on them, and gives the ledger its links."""

    def __init__(self, context: Context, probe_key: bytes) -> None:
        super().__init__(context)
        self.hosts = Hosts(context)
        self.ports = Prober(self.hosts.settled_at)
        self.bonds = Bonds(context)
        self._absence = Absence(self.ports)
        self._delays = Delays()
        self._bridges = Bridges(context, probe_key)
        self.wiring = Wiring(context, self.ports, self._bridges, self._delays)
        self._probe_key = probe_key
        self._probing = Repeat()
        self._untimed: deque[int] = deque()
        self._stalled: set[int] = set()
        self._followed: dict[int, dict[int, PortState]] = {}

    @property
    def away(self) -> Collection[int]:
        """The switches that are known, but not connected."""
        return self.ports.offline_since

    @property
    def has_changed(self) -> bool:
        return bool(self.ports.news.switches)

    def edges(self) -> list[Port]:
        """The ports of connected switches that face hosts."""
        online = [switch for switch in self.ports.switches if switch not in self.away]
        return [Port(switch, n) for switch in online for n in self.ports.of(switch, "edge")]

    def edge_named(self, switch: str, number: int) -> Port | None:
        """The port that faces hosts with this number, at the switch with this name or id."""
        for id in self.ports.switches:
            if switch in (self._settings.name(id), str(id)) and number in self.ports.of(id, "edge"):
                return Port(id, number)
        return None

    def connect(self, switch: int, ports: list[PortDescription]) -> None:
        """Take a switch that has connected. One that was known by another id replaces that."""
        if (
            switch not in self.ports.switches
            and (old := self._absence.former_id(ports)) is not None
        ):
            name = self._settings.name
            self._notices.note(f"{name(switch)} has the ports of {name(old)}, and replaces it")
            self.remove(old)
        self._describe_all(switch, ports)
        self._clock.show(switch)
        self._delays.forget_channel(switch)
        self._time_channel(switch)

    def describe_port(self, port: Port, description: PortDescription | None) -> None:
        """Take a port that is new or has changed or, with no description, has been removed."""
        if port in self.bonds:
            ports = self._descriptions(port.switch)
            ports.pop(port.number, None)
            self._describe_all(port.switch, [*ports.values(), *filter(None, [description])])
        elif description:
            self.ports.describe_port(port.switch, description)
        else:
            self.ports.remove_port(port)

    def disconnect(self, switch: int) -> None:
        if self.ports.online(switch):
            self.ports.disconnect(switch, self._clock.now)
            self._clock.hide(switch)
            self._stalled.discard(switch)

    def restore(self, switch: int, ports: dict[int, PortState]) -> None:
        """Take a stored switch, which is away until it connects."""
        self.ports.restore(switch, ports, self._clock.now)
        self._clock.hide(switch)

    def remove(self, switch: int) -> None:
        """Forget a switch that is gone. Its clock runs again, so that its sources expire."""
        self.ports.remove_switch(switch)
        self._clock.show(switch)

    def step(self, behind: Container[int], stalled: Container[int]) -> None:
        """Run the timers of probes, and stop the clocks of the switches that are `stalled`."""
        self.ports.step(stalled)
        self._bridges.step(behind)
        for switch in [switch for switch in self._stalled if switch not in stalled]:
            self._stalled.remove(switch)
            self._clock.show(switch)
        if not self._probing.is_due(self._clock.now, self._settings.config.links.probe_interval):
            return
        for switch in self.ports.switches:
            if switch in stalled and switch not in self.away:
                self._stalled.add(switch)
                self._clock.hide(switch)
        for switch in self._absence.gone(self._clock.awake):
            self._notices.note(f"{self._settings.name(switch)} is out of reach, and is forgotten")
            self.remove(switch)
        self.ports.probe_round(behind, self._stalled)
        self._untimed = self._untimed or deque(self.ports.switches)
        for _ in range(min(TIMED_EACH_ROUND, len(self._untimed))):
            self._time_channel(self._untimed.popleft())

    def send_probes(self) -> None:
        for port, data in self.ports.take_frames(self._probe_key, self._clock.now):
            self._output.frames.append(Frame(port.switch, (port.number,), data))

    def hear_probe(self, port: Port, frame: bytes) -> None:
        """Take an LLDP frame, which should be one of this controller's probes."""
        probe, now = read_probe(self._probe_key, frame), self._clock.now
        if probe is None:
            self._notices.drop("foreign_probe", port)
        elif probe.kind == "unbridged":
            self._bridges.hear(probe, port)
        elif probe.kind == "echo":
            is_own = probe.port == port and now - probe.time <= ECHO_SECONDS
            if is_own and self.ports.hear_echo(port, frame[:6], now):
                self._output.records.add(("switch", port.switch))
        elif port.number == CONTROL_PORT:
            self._delays.time_channel(port.switch, now - probe.time)
        elif not self.ports.hear(probe, port, now):
            self._notices.drop("replayed_probe", port)
        elif self.ports.joins(probe.port, port):
            revised = self._delays.time_cable(probe.port, port, now - probe.time)
            if revised and self.wiring.weighs_delay:
                self.ports.news.switches.update((port.switch, probe.port.switch))

    def see_host(self, port: Port, vlan: int, mac: str, contents: Contents) -> Sighting | None:
        """Note a frame's sender, and its address. None if the frame should be dropped."""
        id, (address, certain) = HostId(mac, vlan), sender_of(contents)
        if not self.hosts.may_claim(id, address, port):
            return None
        # No switch passes on IGMP or MLD, so these prove where their sender is.
        proven = contents.packet is not None and wire.is_membership(contents.packet)
        before, host = self.hosts.by_id.get(id), self.hosts.learn(id, port, address, proven)
        left = before.port if before and before.port != port else None
        if left:
            self.ports.see_stray(port, self._clock.now)
        if host is None:
            return None
        renamed = address is not None and self.hosts.name(host, address, certain)
        # Two hosts with one MAC address would answer each other's queries for ever.
        bouncing = proven and host.bounces >= MOST_BOUNCES
        if left and left.switch == port.switch and host.bounces >= MOST_BOUNCES:
            low, high = sorted((left.number, port.number))
            self._notices.note_once(
                f"{mac} keeps alternating between ports {low} and {high} of "
                f"{self._settings.name(port.switch)}; if they are one bond, list them under bonds"
            )
        return Sighting(host, before is None, renamed or bool(left), None if bouncing else left)

    def apply_settings(self) -> None:
        """Forget the hosts outside their VLAN, and have every port looked at again."""
        self.hosts.apply_vlans()
        for switch in sorted(self.bonds.apply_settings()):
            if self.ports.online(switch):
                self._describe_all(switch, list(self._descriptions(switch).values()))
        self.ports.news.switches.update(self.ports.switches)
        self._followed.clear()

    def take_port_changes(self) -> PortChanges:
        """List the ports whose role has changed. Act on them, and then pass them to `follow`."""
        news = self.ports.news
        changes = PortChanges(sorted(news.switches), sorted(news.unplugged))
        news.unplugged.clear()
        for switch, number in changes.unplugged:
            self._followed.get(switch, {}).pop(number, None)
            self._mark(switch)
        for switch in changes.switches:
            followed = self._followed.get(switch, {})
            for number, state in self.ports.switches.get(switch, {}).items():
                if number in followed and followed[number].role == state.role:
                    continue
                if state.role == "edge":
                    changes.opened.append(Port(switch, number))
                elif state.role in ("trunk", "blocked"):
                    changes.hostless.add(Port(switch, number))
        changes.inherited = self._log_segments()
        return changes

    def follow(self, changes: PortChanges) -> list[Port]:
        """Bring hosts, links and routes in line. Returns the ports that lost their old link."""
        for port in changes.unplugged:
            self.hosts.close(port)
        for port in changes.opened:
            self._output.hosts.update((port.switch, host) for host in self.hosts.on(port))
        lost = self.wiring.remove_links(changes.switches)
        limited = self.wiring.limit_host_ports(changes.switches)
        added = self.wiring.set_links(changes.switches)
        self.ports.span()
        self.hosts.routes.follow(lost, added)
        if not self.away:
            self.hosts.routes.end_detours()
        for switch in self.ports.news.switches:
            self._mark_if_changed(switch)
        self.ports.news.switches.clear()
        return lost + limited

    def _descriptions(self, switch: int) -> dict[int, PortDescription]:
        """A switch's ports as it has described them, with each member of a bond on its own."""
        states = self.ports.switches[switch]
        return {n: state.description for n, state in states.items()} | self.bonds.described(switch)

    def _describe_all(self, switch: int, ports: list[PortDescription]) -> None:
        self.ports.connect(switch, self.bonds.merge(switch, ports))

    def _time_channel(self, switch: int) -> None:
        frame = probe_frame(self._probe_key, Probe(Port(switch, CONTROL_PORT), self._clock.now))
        self._output.frames.append(Frame(switch, (CONTROL_PORT,), frame))

    def _mark_if_changed(self, switch: int) -> None:
        states = self.ports.switches.get(switch)
        if states is None:
            self._followed.pop(switch, None)
            self._mark(switch)
        elif states != self._followed.get(switch):
            self._followed[switch] = {number: copy(state) for number, state in states.items()}
            self._mark(switch)

    def _mark(self, switch: int) -> None:
        """Have a switch's base entries and its record renewed."""
        self._output.switches.add(switch)
        self._output.records.add(("switch", switch))

    def _log_segments(self) -> list[Port]:
        """Log blocked ports, and links on which hosts sit. Returns the blocked ports' heirs."""
        news, place, heirs = self.ports.news, self._settings.place, []
        for port in news.blocked:
            if (state := self.ports.state(port)) and (heir := state.shares_with):
                self._notices.note(
                    f"{place(port)} shares a segment with {place(heir)}, and is blocked"
                )
                heirs.append(heir)
        for port in sorted(news.with_hosts):
            if (state := self.ports.state(port)) and state.peer:
                ends = " and ".join(map(place, sorted((port, state.peer))))
                self._notices.note_once(
                    f"a host sits on the link between {ends}; it is not served there"
                )
        news.blocked.clear()
        news.with_hosts.clear()
        return heirs
