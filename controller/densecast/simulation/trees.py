"""Keeps the trees of the largest audiences as they were when the network was busiest, for maps."""

from __future__ import annotations

import heapq
from typing import Any, NamedTuple

from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId
from densecast.ledger.reading import LedgerView
from densecast.network.links import Link, Port

TREES_SHOWN = 4


class _Snapshot(NamedTuple):
    """A quick copy of a channel. Most are replaced by a later one before anything reads them."""

    id: ChannelId
    source: int
    links: list[Link]
    served: list[Port]
    unserved: set[int]

    @classmethod
    def of(cls, channel: Channel) -> _Snapshot:
        requests = channel.requests.values()
        return cls(
            channel.id,
            source=channel.switch,
            links=list(channel.links.values()),
            served=list(channel.ports),
            unserved={request.switch for request in requests if request.status != "admitted"},
        )

    def described(self) -> dict[str, Any]:
        return {
            "group": self.id.group,
            "vlan": self.id.vlan,
            "source": self.source,
            "edges": [(k.tail.switch, k.head.switch) for k in self.links if not k.faces_host],
            "admitted": sorted({port.switch for port in self.served}),
            "unserved": sorted(self.unserved),
        }


class BusiestTrees:
    def __init__(self, ledger: LedgerView) -> None:
        self._ledger = ledger
        self._reserved_bps = 0
        self._time = 0.0
        self._trees: list[_Snapshot] = []

    def consider(self, now: float, reserved_bps: int) -> None:
        """Copy the trees if as much is reserved now as at any time considered before."""
        if reserved_bps >= self._reserved_bps:
            channels = self._ledger.channels.values()
            largest = heapq.nlargest(TREES_SHOWN, channels, key=lambda each: len(each.requests))
            self._reserved_bps, self._time = reserved_bps, now
            self._trees = [_Snapshot.of(channel) for channel in largest]

    def described(self) -> dict[str, Any]:
        return {"trees_at": self._time, "trees": [tree.described() for tree in self._trees]}
