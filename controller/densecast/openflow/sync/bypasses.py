"""The bypasses that installed hops rely on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from densecast.engine.forwarding import Bypass, Hop
from densecast.openflow.pipeline.bypasses import switches_of


class BypassesInUse:
    """Keeps a bypass in the switches until no hop names it, even after its link has failed."""

    def __init__(self) -> None:
        self._uses: Counter[Bypass] = Counter()
        self._changed: set[int] = set()

    def __iter__(self) -> Iterator[Bypass]:
        return iter(self._uses)

    def replace(self, old: Hop | None, new: Hop | None) -> None:
        """Note that a switch holds one hop in place of another."""
        for hop, change in ((new, 1), (old, -1)):
            for bypass in filter(None, (hop.backup, *hop.bypasses)) if hop else ():
                before = self._uses.pop(bypass, 0)
                if before + change:
                    self._uses[bypass] = before + change
                if not (before and before + change):
                    self._changed |= switches_of(bypass)

    def take_changed(self) -> set[int]:
        """The switches of the bypasses that have come into use, or gone out of it."""
        changed, self._changed = self._changed, set()
        return changed
