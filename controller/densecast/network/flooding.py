"""The spanning tree that carries broadcasts."""

from __future__ import annotations

from collections.abc import Iterator

from densecast.network.links import Port
from densecast.network.parts import Parts
from densecast.network.ports import PortState


class FloodTree:
    """Sets `floods` on the ends of its cables. Those in use stay, so no change makes a loop.

    A switch that is away cannot be told of a change, so only the cables that it floods on are used.
    """

    def __init__(self) -> None:
        self._ends: dict[Port, PortState] = {}
        self._untried: list[Port] = []
        self._parts: Parts | None = None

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

    def grow(self) -> Iterator[int]:
        """Add the cables that join separate parts, and yield the switches at their ends.

        Only new cables are looked at, unless the tree has lost one.
        """
        untried, self._untried = self._untried, []
        if self._parts is None:
            self._parts, untried = Parts(), list(self._ends)
        parts, ends = self._parts, self._ends
        for _, port in sorted((not ends[port].floods, port) for port in untried if port in ends):
            state, peer = ends[port], ends[port].peer
            if not peer or peer < port or False in (state.flooded, ends[peer].flooded):
                continue
            if parts.join(port.switch, peer.switch) and not state.floods:
                state.floods = ends[peer].floods = True
                yield from (port.switch, peer.switch)
