"""The spanning tree that carries broadcasts."""

from __future__ import annotations

from collections.abc import Iterator, Set

from densecast.network.links import Port
from densecast.network.parts import Parts
from densecast.network.ports import PortState


class FloodTree:
    """Sets `floods` on the ends of its cables. Those in use stay unless they are drained.

    A switch that is away cannot be told of a change, so only the cables that it floods on are used.
    """

    def __init__(self) -> None:
        self._ends: dict[Port, PortState] = {}
        self._untried: list[Port] = []
        self._parts: Parts | None = None
        self._drained: Set[Port] = frozenset()

    def add(self, port: Port, state: PortState) -> None:
        """Take one end of a working cable."""
        self._ends[port] = state
        self._untried.append(port)
        if state.floods:
            self._parts = None

    def reconsider(self, port: Port) -> None:
        """Have `grow` look again at a cable that it has left out."""
        self._untried.append(port)

    def remove(self, port: Port) -> None:
        state = self._ends.pop(port, None)
        if state and state.floods:
            state.floods, self._parts = False, None

    def grow(self, drained: Set[Port]) -> Iterator[int]:
        """Add the cables that join separate parts, and yield the switches at which that changes.

        Only new cables are looked at, unless the tree has lost one. A `drained` cable is used only
        where no other would do.
        """
        untried, self._untried = self._untried, []
        if self._parts is None or drained != self._drained or (drained and untried):
            self._parts, self._drained, untried = Parts(), frozenset(drained), list(self._ends)
        parts, ends = self._parts, self._ends
        cables = [(port, peer) for port in untried if port in ends and (peer := ends[port].peer)]

        def preference(cable: tuple[Port, Port]) -> tuple[bool, bool, bool, Port]:
            port, peer = cable
            is_fixed = ends[port].flooded and ends[peer].flooded  # Neither end can be told.
            return not is_fixed, port in drained, not ends[port].floods, port

        for port, peer in sorted(cables, key=preference):
            if peer < port or False in (ends[port].flooded, ends[peer].flooded):
                continue
            floods = bool(parts.join(port.switch, peer.switch))
            if floods != ends[port].floods and (floods or port in drained):
                ends[port].floods = ends[peer].floods = floods
                yield from (port.switch, peer.switch)
