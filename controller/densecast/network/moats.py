"""Proves that revenue at some nodes cannot pay for a way from a tree, and says while that holds.

A node spends its means on a *moat*: Dijkstra's algorithm runs backward from it, as far as those
means pay. Every way in has to cross the moat, and the part that a link spans is that link's
*floor*. If the moat ends short of the tree, no way in is affordable until a link is priced below
its floor, the tree grows into the moat, or the means grow.
"""

from __future__ import annotations

from collections.abc import Container
from heapq import heappop, heappush
from math import inf

from densecast.network.frontier import Price
from densecast.network.links import Network, Port

SLACK_FOR_LINKS = 0.8
"""The part of a moat's slack that lowers its floors, since links change more often than means."""


class Moats:
    """The moats round the nodes of one channel. `inside` has the nodes within any of them.

    If they are `pooled`, each moat finds links cheaper by what the others have spent there. The
    proof then covers any tree for which several nodes pay together.
    """

    def __init__(self, network: Network, price: Price, tree: Container[int], pooled: bool) -> None:
        self.floors: dict[Port, float] = {}
        self.inside: set[int] = set()
        self._into = network.into
        self._price = price
        self._tree = tree
        self._pooled = pooled
        self._shut_in: set[int] = set()  # No link with room leads to these.

    def dig(self, centre: int, means: float, farthest: float) -> float | None:
        """Add the moat round a node, and return the means that it holds for.

        The search goes on to `farthest`, or to the tree. What it finds beyond `means` is slack,
        which is shared between lower floors and greater means. With no slack the result is None,
        and nothing is added.
        """
        if centre in self._shut_in:
            return inf
        floors, spent = self.floors, self.floors if self._pooled else {}
        distance, queue, crossed, radius = {centre: 0.0}, [(0.0, centre)], [], farthest
        while queue:
            so_far, head = heappop(queue)
            if so_far > distance[head]:
                continue
            if head in self._tree:
                if so_far <= means:
                    return None
                radius = so_far
                distance = {node: far for node, far in distance.items() if far < radius}
                break
            for link in self._into.get(head, ()):
                port, price = link.tail, self._price(link)
                crossed.append((port, so_far, price))
                further = so_far + (price - spent.get(port, 0.0))
                if further < distance.get(port.switch, radius):
                    distance[port.switch] = further
                    heappush(queue, (further, port.switch))
        self.inside.update(distance)
        if radius == inf:
            self._shut_in.update(distance)
            floors.update({port: inf for port, _, _ in crossed if port.switch not in distance})
            return inf
        share: float = (means / radius) ** SLACK_FOR_LINKS
        for port, so_far, price in crossed:
            if (span := distance.get(port.switch, radius) - so_far) > 0:
                floor = min(price, spent.get(port, 0.0) + share * span)
                floors[port] = max(floor, floors.get(port, 0.0))
        return share * radius
