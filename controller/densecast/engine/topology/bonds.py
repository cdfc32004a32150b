"""Bonds: several ports of a switch that lead to one server, and count as one port.

The rest of the engine knows a bond by its lowest port. Frames may come in by any member, and go out
by the one at which the server was last heard, since an active-backup server listens only there.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from densecast.engine.clock import EngineClock
from densecast.engine.output import Frame
from densecast.engine.settings import Settings
from densecast.engine.topology.hosts import Host, Hosts
from densecast.igmp.addresses import is_link_local
from densecast.igmp.frames import arp_probe
from densecast.network.cabling import Cabling
from densecast.network.links import Port
from densecast.network.ports import PortDescription
from densecast.network.probes import CONTROLLER_MAC

TURN_SECONDS = 1.0
"""A server that speaks on all its members changes its bond's sender no more often than this."""


class BondPlan(NamedTuple):
    """The ports that are one, in order, and the one of them that sends.

    Until its server is heard, broadcasts also leave by its `spares`.
    """

    members: tuple[int, ...]
    sender: int
    spares: tuple[int, ...] = ()


class Bonds:
    """Keeps the switches' descriptions of bonded ports, and chooses each bond's sender.

    `changed` gathers the switches whose bonds have changed.
    """

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        frames: list[Frame],
        ports: Cabling,
        hosts: Hosts,
    ) -> None:
        self._clock, self._settings, self._frames = clock, settings, frames
        self._ports, self._hosts = ports, hosts
        self.changed: set[int] = set()
        self._members: dict[int, dict[int, tuple[int, ...]]] = {}  # By switch, and by each member.
        self._described: dict[int, dict[int, PortDescription]] = {}
        self._received: dict[Port, int | None] = {}
        self._heard_at: dict[Port, int] = {}
        self._turned: dict[Port, float] = {}
        self.apply_settings()

    def apply_settings(self) -> set[int]:
        """Take the configured bonds, and list the switches at which they have changed."""
        before, self._members = self._members, {}
        for entry in self._settings.config.bonds:
            members = tuple(sorted(entry.ports))
            self._members.setdefault(entry.switch, {}).update(dict.fromkeys(members, members))
        changed = {s for s in {*before, *self._members} if before.get(s) != self._members.get(s)}
        self.changed |= changed
        return changed

    def at(self, switch: int) -> tuple[BondPlan, ...]:
        return tuple([self._bond(switch, members) for members in self._listed(switch)])

    def name(self, port: Port) -> Port:
        """The port by which the engine knows this one."""
        members = self._members_with(port)
        return Port(port.switch, members[0]) if members else port

    def __contains__(self, port: Port) -> bool:
        return bool(self._members_with(port))

    def hear(self, member: Port, host: Host, group: str | None) -> None:
        """Note the member that a host's frame came by. `group` is the one that it is about.

        A backup member may speak for itself, but only within the scope of its link.
        """
        if host.has_global_address or (group and not is_link_local(group)):
            self._heard_at[self.name(member)] = member.number
            self.step()

    def step(self) -> None:
        """Make each bond send by the member at which its server was last heard, when it may."""
        for port, number in list(self._heard_at.items()):
            if self._clock.now >= self._turned.get(port, -math.inf) + TURN_SECONDS:
                del self._heard_at[port]
                state = self._ports.state(port)
                if state and state.sender not in (None, number):
                    self._turned[port] = self._clock.now
                if number in self._working(port.switch, self._members_with(port)):
                    self._ports.set_sender(port, number)

    def count(self, switch: int, received: Mapping[int, int | None]) -> None:
        """Take the ports' received bytes, and ARP for a server that seems to use another member.

        The counters alone could be misled by what a backup member says for itself, such as LLDP.
        """
        for bond in self.at(switch):
            counts = {Port(switch, number): received.get(number) for number in bond.members}
            moved = [port.number for port, n in counts.items() if self._received.get(port, n) != n]
            self._received.update(counts)
            if moved and bond.sender not in moved:
                self._ask(Port(switch, bond.members[0]))

    def redirect(self, frames: list[Frame]) -> None:
        """Have the frames for each bond leave by its sender, and queries by every member."""
        for index, (switch, numbers, data) in enumerate(frames):
            if switch in self._members:
                outs = [out for number in numbers for out in self._outs(Port(switch, number), data)]
                frames[index] = Frame(switch, tuple(outs), data)

    def described(self, switch: int) -> dict[int, PortDescription]:
        """A switch's own descriptions of its bonded ports."""
        return self._described.get(switch, {})

    def merge(self, switch: int, ports: Iterable[PortDescription]) -> list[PortDescription]:
        """Take all of a switch's ports, and describe them with each bond as one."""
        merged, described = [], {}
        for description in ports:
            if Port(switch, description.number) in self:
                described[description.number] = description
            else:
                merged.append(description)
        if described != self.described(switch):
            self.changed.add(switch)
        self._described[switch] = described
        for members in self._listed(switch):
            if working := self._working(switch, members):
                first = next(described[number] for number in members if number in described)
                best, port = described[working[0]], Port(switch, members[0])
                merged.append(first._replace(number=port.number, up=best.up, live=best.live))
                # The server leaves a member that fails, and need not return when that does.
                if (state := self._ports.state(port)) and state.sender not in (None, *working):
                    self._ports.set_sender(port, best.number)
        return merged

    def _listed(self, switch: int) -> list[tuple[int, ...]]:
        return sorted(set(self._members.get(switch, {}).values()))

    def _members_with(self, port: Port) -> tuple[int, ...]:
        return self._members.get(port.switch, {}).get(port.number, ())

    def _working(self, switch: int, members: tuple[int, ...]) -> list[int]:
        """The members in the best state. A fallen LIVE flag counts only if another's is set."""
        described = self.described(switch)
        health = {n: (described[n].up, described[n].live) for n in members if n in described}
        return [number for number in health if health[number] == max(health.values())]

    def _bond(self, switch: int, members: tuple[int, ...]) -> BondPlan:
        state = self._ports.state(Port(switch, members[0]))
        first, *others = self._working(switch, members) or members
        if state and state.sender is not None and state.sender in members:
            return BondPlan(members, state.sender)
        return BondPlan(members, first, tuple(others) if state and state.role == "edge" else ())

    def _outs(self, port: Port, frame: bytes) -> tuple[int, ...]:
        """The ports by which the controller sends a frame that is meant for this one."""
        if not (members := self._members_with(port)):
            return (port.number,)
        bond, state = self._bond(port.switch, members), self._ports.state(port)
        if frame[6:12] == CONTROLLER_MAC and state and state.role == "edge":
            return tuple(self._working(port.switch, members))
        return bond.sender, *bond.spares

    def _ask(self, port: Port) -> None:
        """Have the host that was last heard at a bond answer, by the member that it now uses."""
        hosts = self._hosts.on(port)
        if heard := [(host.heard, host.vlan, host.address) for host in hosts if host.address]:
            _, vlan, address = max(heard)
            frame = arp_probe(CONTROLLER_MAC, address)
            self._frames += self._settings.vlans.frames(port.switch, port[1:], vlan, frame)
