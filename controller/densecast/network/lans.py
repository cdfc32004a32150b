"""Which switches are one LAN. Between two LANs, only a router carries anything.

A cable that has failed still joins its switches, so a network that has split stays one LAN.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from densecast.network.links import Port
from densecast.network.parts import Parts
from densecast.network.ports import PortState

Switches = Mapping[int, Mapping[int, PortState]]


class Lans:
    """Groups the switches by their cables."""

    def __init__(self) -> None:
        self._neighbours: dict[int, set[int]] = {}
        self._parts = Parts()

    def share(self, one: int, other: int) -> bool:
        """Whether two switches are on one LAN."""
        return other in self._parts.of(one)

    def regroup(self, switches: Switches, changed: Iterable[int]) -> set[int]:
        """Look again at the `changed` switches' cables.

        Of any two switches that have come together or parted, at least one is returned.
        """
        found = {switch: set(_neighbours(switches, switch)) for switch in changed}
        if any(self._neighbours.get(switch, set()) - found[switch] for switch in found):
            before, self._parts, self._neighbours = self._parts, Parts(), {}
            self.regroup(switches, switches)
            parts = [(before.of(switch), self._parts.of(switch)) for switch in found]
            return set().union(*[old | new for old, new in parts if old != new])
        self._neighbours |= found
        return set().union(*[self._parts.join(s, other) for s in found for other in found[s]])


def _neighbours(switches: Switches, switch: int) -> Iterator[int]:
    """The switches at the far ends of a switch's cables, unless an end now has another use."""
    for number, state in switches.get(switch, {}).items():
        if state.shares_with:
            yield state.shares_with.switch
        if far := state.last_peer:
            there = switches.get(far.switch, {}).get(far.number)
            if far.switch not in switches or (there and there.last_peer == Port(switch, number)):
                yield far.switch
