"""The bypasses that installed hops rely on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from densecast.engine.forwarding import BypassPlan, Hop
from densecast.openflow.pipeline.bypasses import switches_of


class BypassesInUse:
    """Keeps a bypass in the switches until no hop names it, even after its link has failed.

    `changed` gathers the switches of those that come into use, or go out of it.
    """

    def __init__(self) -> None:
        self._uses: Counter[BypassPlan] = Counter()
        self.changed: set[int] = set()

    def __iter__(self) -> Iterator[BypassPlan]:
        return iter(self._uses)

    def count(self, hop: Hop, change: int) -> None:
        """Note that a switch has come to hold a hop, by 1, or has ceased to, by -1."""
        for bypass in filter(None, (hop.backup, *hop.bypasses)):
            before = self._uses.pop(bypass, 0)
            if before + change:
                self._uses[bypass] = before + change
            if not (before and before + change):
                self.changed |= switches_of(bypass)
