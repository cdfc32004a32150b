"""A weighted graph as admission reads it, by the arcs into each node, and its lightest paths."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from heapq import heappop, heappush
from typing import Any, NamedTuple, Optional, Protocol, TypeVar

Node = Hashable
Arc = tuple[Any, float, Any]
"""The node an arc comes from, its weight, and the link that tells parallel arcs apart."""


class Edge(NamedTuple):
    """An arc that a tree took, with its weight at that moment."""

    parent: Any
    child: Any
    weight: float
    link: Any = None


Key = TypeVar("Key", bound=Hashable)

Branch = tuple[Optional[list[Edge]], float]
"""A path, parents first, and its weight; or None, and a lower bound on the weight of any."""

Allow = Optional[Callable[[Edge], bool]]
"""Says whether a path may use an edge. None allows all."""

MANY_NODES = 256
"""In a graph no larger than this, aiming a search would cost more than it saves."""

NEARBY = 32
"""A search that has settled this many nodes without meeting the tree is aimed, if it can be."""

SPARSE = 8
"""A tree with less than one node in this many is likely to be far, so a search is aimed at once."""


class Reached(Protocol):
    """What a search needs of a tree."""

    def __contains__(self, node: object) -> bool: ...

    def nodes(self) -> frozenset[Node]: ...

    @property
    def node_count(self) -> int: ...


class LinkFacts(NamedTuple):
    """What a policy may know of the link behind an edge. Its ends are given by name."""

    parent: str
    child: str
    cost: float = 1.0
    delay: float = 0.0
    capacity_bps: float = math.inf
    load_bps: float = 0.0


class Context:
    """The request that a policy is asked about. On a plain graph, every field is None.

    `time` is now, and `arrived` is when the request came, in seconds. `source` is the name of the
    source's switch. When a link or a tree is judged and no request, `arrived` is None.
    """

    def __init__(
        self,
        time: float | None = None,
        group: str | None = None,
        source: str | None = None,
        rate_bps: int | None = None,
        arrived: float | None = None,
        foresee: Callable[[], float | None] = lambda: None,
    ) -> None:
        self.time, self.arrived = time, arrived
        self.group, self.source, self.rate_bps = group, source, rate_bps
        self._foresee = foresee

    @property
    def duration(self) -> float | None:
        """The seconds that the request will stay in all, where a trace says so. Live, None."""
        return self._foresee()


class Weights(ABC):
    """A directed graph whose weights may change between requests."""

    @abstractmethod
    def __contains__(self, node: object) -> bool: ...

    @abstractmethod
    def arcs_into(self, node: Any) -> Iterable[Arc]:
        """The open arcs that end at `node`. A closed arc is left out."""

    @abstractmethod
    def hops_from(self, source: Any) -> Mapping[Any, int]:
        """The fewest hops to each reachable node, whatever the weights."""

    def facts(self, edge: Edge) -> LinkFacts:
        """The names, cost and delay of an edge's link, as far as they are known."""
        return LinkFacts(str(edge.parent), str(edge.child))

    def context(self) -> Context:
        return Context()

    def links_into(self, node: Any) -> Iterable[tuple[Any, Any]]:
        """The node and the link of every arc that ends at `node`, open or not, in a fixed order."""
        return [(tail, link) for tail, _, link in self.arcs_into(node)]

    def upstream(self, source: Any, node: Any) -> tuple[Any, Any] | None:
        """The last node and link on one fewest-hops path to `node`, whatever the weights."""
        hops = self.hops_from(source)
        nearer = hops.get(node, 0) - 1
        return next((each for each in self.links_into(node) if hops.get(each[0]) == nearer), None)


class AimingWeights(Weights):
    """Weights that know roughly how far apart nodes are, and so can aim a long search."""

    @property
    @abstractmethod
    def node_count(self) -> int: ...

    @abstractmethod
    def aims_well(self, node: Any) -> bool:
        """Whether an aimed search for a path to `node` is likely to be the quicker one."""

    @abstractmethod
    def aimed(self, starts: Iterable[Any], node: Any, limit: float, allow: Allow) -> Branch:
        """The lightest allowed path from any of `starts` to `node`, unless it exceeds `limit`."""


class GraphWeights(Weights):
    """A networkx graph, read in place. The attribute `weight` defaults to 1."""

    def __init__(self, graph: Any) -> None:
        self._graph = graph
        self._before = graph.pred if graph.is_directed() else graph.adj
        for node in graph:
            self.arcs_into(node)

    def __contains__(self, node: object) -> bool:
        return node in self._graph

    def arcs_into(self, node: Any) -> list[Arc]:
        arcs = []
        parallel = self._graph.is_multigraph()
        for tail, data in self._before.get(node, {}).items():
            for key, attributes in data.items() if parallel else ((None, data),):
                weight = attributes.get("weight", 1)
                if not at_least_zero(weight):
                    raise ValueError(
                        f"the weight of edge ({tail!r}, {node!r}) must be 0 or more, not {weight!r}"
                    )
                if weight < math.inf:
                    arcs.append((tail, float(weight), key))
        return arcs

    def facts(self, edge: Edge) -> LinkFacts:
        data = self._before[edge.child][edge.parent]
        attributes = data[edge.link] if self._graph.is_multigraph() else data
        known = {key: attributes[key] for key in ("cost", "delay") if key in attributes}
        return super().facts(edge)._replace(**known)

    def links_into(self, node: Any) -> list[tuple[Any, Any]]:
        parallel, before = self._graph.is_multigraph(), self._before.get(node, {})
        return [(tail, key) for tail in before for key in (before[tail] if parallel else (None,))]

    def hops_from(self, source: Any) -> Mapping[Any, int]:
        import networkx

        return dict(networkx.single_source_shortest_path_length(self._graph, source))


def at_least_zero(value: Any) -> bool:
    """False for a negative number, NaN, and whatever is not a number."""
    try:
        return bool(value >= 0)
    except TypeError:
        return False


def cheapest_branch(
    weights: Weights, tree: Reached, node: Node, allow: Allow = None
) -> list[Edge] | None:
    """The lightest path from `tree` to `node`, parent first, or None if there is none."""
    return Paths(weights, node, allow).branch_from(tree)[0]


class Paths:
    """The lightest paths to one node, found by Dijkstra's algorithm only as far out as asked.

    Several trees can ask, as the cascade's stages do, so long as no weight changes meanwhile.
    Those that take one path get the same edges, which saves memory and makes them quick to compare.
    """

    def __init__(self, weights: Weights, node: Node, allow: Allow = None) -> None:
        self._weights = weights
        self._node = node
        self._allow = allow
        self._nearest = {node: 0.0}
        self._onward: dict[Node, tuple[Node, Arc]] = {}
        self._branches: dict[Node, list[Edge]] = {}
        self._aimed: dict[frozenset[Node], Branch] = {}
        self._settled: list[Node] = []
        self._queue = [(0.0, 0, node)]
        self._pushed = 0

    def branch_from(self, tree: Reached, limit: float = math.inf) -> Branch:
        """The lightest path and its weight; or None, and a lower bound that exceeds `limit`."""
        for node in self._settled:
            if self._nearest[node] > limit or node in tree:
                return self._from(node, limit)
        weights = self._weights
        if isinstance(weights, AimingWeights) and weights.node_count > MANY_NODES:
            is_sparse = SPARSE * tree.node_count < weights.node_count
            has_ended = self._extend(tree, limit, 1 if is_sparse else NEARBY)
            if not has_ended and weights.aims_well(self._node):
                return self._aim(weights, tree.nodes(), limit)
        self._extend(tree, limit, math.inf)
        return self._from(self._queue[0][2], limit) if self._queue else (None, math.inf)

    def _from(self, node: Node, limit: float) -> Branch:
        """The path from a node whose distance is final."""
        distance = self._nearest[node]
        if distance > limit:
            return None, distance
        if (branch := self._branches.get(node)) is None:
            branch = self._branches[node] = []
            while node in self._onward:
                child, (_, weight, link) = self._onward[node]
                branch.append(Edge(node, child, weight, link))
                node = child
        return branch[:], distance

    def _aim(self, weights: AimingWeights, starts: frozenset[Node], limit: float) -> Branch:
        branch, weight = self._aimed.get(starts, (None, 0.0))
        if branch is None and weight <= limit:
            branch, weight = weights.aimed(starts, self._node, limit, self._allow)
            self._aimed[starts] = branch, weight
        return None if branch is None or weight > limit else branch[:], weight

    def _extend(self, tree: Reached, limit: float, most: float) -> bool:
        """Settle nodes until the next is on `tree` or beyond `limit`, or none is left.

        Returns False if it stopped before that, because `most` nodes are settled.
        """
        queue, nearest, onward, settled = self._queue, self._nearest, self._onward, self._settled
        arcs_into, allow, pushed = self._weights.arcs_into, self._allow, self._pushed
        while queue and len(settled) < most:
            distance, _, head = queue[0]
            if distance > nearest[head]:
                heappop(queue)
                continue
            if distance > limit or head in tree:
                break
            heappop(queue)
            settled.append(head)
            for arc in arcs_into(head):
                tail, further = arc[0], distance + arc[1]
                if (tail not in nearest or further < nearest[tail]) and (
                    allow is None or allow(Edge(tail, head, arc[1], arc[2]))
                ):
                    nearest[tail] = further
                    onward[tail] = head, arc
                    pushed += 1
                    heappush(queue, (further, pushed, tail))
        self._pushed = pushed
        return not queue or len(settled) < most


def by_tail(arcs: Iterable[tuple[Key, Key, float]]) -> dict[Key, list[tuple[Key, float]]]:
    """Index arcs, each a tail, a head and a weight, by their tails."""
    leaving: dict[Key, list[tuple[Key, float]]] = {}
    for tail, head, weight in arcs:
        leaving.setdefault(tail, []).append((head, weight))
    return leaving


def distances(
    sources: Iterable[Key], leaving: Mapping[Key, list[tuple[Key, float]]]
) -> dict[Key, float]:
    """The least weight from any source to each node that can be reached, by Dijkstra's method.

    >>> distances("a", by_tail([("a", "b", 1), ("b", "c", 1), ("a", "c", 3)]))
    {'a': 0.0, 'b': 1.0, 'c': 2.0}
    """
    found = dict.fromkeys(sources, 0.0)
    queue = sorted([(0.0, node) for node in found])
    while queue:
        so_far, tail = heappop(queue)
        for head, weight in leaving.get(tail, ()) if so_far == found[tail] else ():
            if so_far + weight < found.get(head, math.inf):
                found[head] = so_far + weight
                heappush(queue, (so_far + weight, head))
    return found
