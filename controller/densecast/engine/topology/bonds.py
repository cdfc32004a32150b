"""Bonds: several ports of a switch that lead to one server, and count as one port.

The rest of the engine knows a bond by its lowest port. Frames may come in by any member, and go
out by the first that works.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from densecast.engine.context import Context, Part
from densecast.engine.output import Frame
from densecast.network.links import Port
from densecast.network.ports import PortDescription


class Bond(NamedTuple):
    """The ports that are one, in order, and the one of them that sends."""

    members: tuple[int, ...]
    sender: int


class Bonds(Part):
    """Keeps the switches' descriptions of bonded ports, and chooses each bond's sender."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._bonds: dict[Port, Bond] = {}
        self._described: dict[int, dict[int, PortDescription]] = {}
        self.apply_settings()

    def apply_settings(self) -> set[int]:
        """Take the configured bonds, and list the switches at which they have changed."""
        wanted = {
            Port(entry.switch, number): Bond(tuple(sorted(entry.ports)), min(entry.ports))
            for entry in self._settings.config.bonds
            for number in entry.ports
        }
        before, after = (
            {(p, b.members) for p, b in each.items()} for each in (self._bonds, wanted)
        )
        changed = {port.switch for port, _ in before ^ after}
        self._bonds = {p: b if p.switch in changed else self._bonds[p] for p, b in wanted.items()}
        self._output.switches |= changed
        return changed

    def at(self, switch: int) -> tuple[Bond, ...]:
        bonds = [bond for port, bond in self._bonds.items() if port.switch == switch]
        return tuple(sorted(set(bonds))) if bonds else ()

    def name(self, port: Port) -> Port:
        """The port by which the engine knows this one."""
        bond = self._bonds.get(port)
        return Port(port.switch, bond.members[0]) if bond else port

    def __contains__(self, port: Port) -> bool:
        return port in self._bonds

    def redirect(self, frames: list[Frame]) -> None:
        """Have the frames for each bond leave by its sender."""
        for index, (switch, numbers, data) in enumerate(frames) if self._bonds else ():
            bonds = [(number, self._bonds.get(Port(switch, number))) for number in numbers]
            senders = tuple([bond.sender if bond else number for number, bond in bonds])
            frames[index] = Frame(switch, senders, data)

    def described(self, switch: int) -> dict[int, PortDescription]:
        """A switch's own descriptions of its bonded ports."""
        return self._described.get(switch, {})

    def merge(self, switch: int, ports: Iterable[PortDescription]) -> list[PortDescription]:
        """Take all of a switch's ports, and describe them with each bond as one."""
        merged, members = [], {}
        for description in ports:
            if Port(switch, description.number) in self._bonds:
                members[description.number] = description
            else:
                merged.append(description)
        self._described[switch] = members
        for bond in self.at(switch):
            if present := [members[number] for number in bond.members if number in members]:
                # A fallen LIVE flag counts only on a switch that sets it, as on any port.
                best = max(present, key=lambda each: (each.up, each.live))
                merged.append(
                    present[0]._replace(number=bond.members[0], up=best.up, live=best.live)
                )
                if best.number != bond.sender:
                    self._output.switches.add(switch)
                    for number in bond.members:
                        self._bonds[Port(switch, number)] = Bond(bond.members, best.number)
        return merged
