"""Tells which of the switches that are away can be taken for gone.

One that has only lost its controller goes on forwarding, so being away is not enough.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from densecast.inputs.identifiers import LOCAL
from densecast.network.cabling import Cabling
from densecast.network.parts import breadth_first
from densecast.network.ports import PortDescription

CUT_OFF_SECONDS = 300.0
"""A switch is gone this long after the last cable that led to it has failed."""

ISLAND_SECONDS = 86_400.0
"""Of one to which no cable ever led, nothing can be seen. It is gone after this long."""


class Absence:
    """Watches the switches that are away, while any other is connected."""

    def __init__(self, cabling: Cabling) -> None:
        self._cabling = cabling
        self._unreachable_since: dict[int, float] = {}

    def gone(self, now: float) -> list[int]:
        """The switches that no working cable has joined to a connected switch for long."""
        switches, away = self._cabling.switches, self._cabling.offline_since
        if len(away) in (0, len(switches)):
            self._unreachable_since.clear()
            return []
        reachable = self._joined_to(s for s in away if not self._neighbours(s) <= away.keys())
        cut_off = self._joined_to(
            s for s in away if any(p.role == "trunk" and not p.linked for p in switches[s].values())
        )
        since = {s: self._unreachable_since.get(s, now) for s in away.keys() - reachable}
        self._unreachable_since = since
        patience = {s: CUT_OFF_SECONDS if s in cut_off else ISLAND_SECONDS for s in since}
        return sorted(s for s in since if now - since[s] > patience[s])

    def former_id(self, ports: Iterable[PortDescription]) -> int | None:
        """The absent switch that had most of these very ports, and so has taken another id."""
        macs: Mapping[int, str] = {port.number: port.mac for port in ports if port.number != LOCAL}
        if not any(map(self._cabling.is_port_mac, macs.values())):
            return None
        for switch in self._cabling.offline_since:
            had = self._cabling.switches[switch]
            same = [n for n in had if macs.get(n) == had[n].description.mac]
            if 2 * len(same) > len(had.keys() - {LOCAL}):
                return switch
        return None

    def _neighbours(self, switch: int) -> set[int]:
        states = self._cabling.switches[switch].values()
        return {state.peer.switch for state in states if state.linked and state.peer}

    def _joined_to(self, switches: Iterable[int]) -> set[int]:
        """These absent switches, and the other absent ones that working cables join to them."""
        starts, away = set(switches), self._cabling.offline_since.keys()
        steps = breadth_first(starts, lambda switch: self._neighbours(switch) & away)
        return starts | {far for _, far in steps}
