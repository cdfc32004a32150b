"""Narrowing a restriction that its bound did not settle: reduce it, then split it in two."""

from __future__ import annotations

from collections import Counter
from heapq import heappop, heappush
from math import inf

from densecast.admission.search.ascent import Dual
from densecast.admission.search.instance import Instance, Restriction
from densecast.admission.search.primal import Candidate


def reduce(instance: Instance, restriction: Restriction, dual: Dual, gap: float) -> Restriction:
    """Rule out each choice that alone would lift the bound by `gap`, up to the best tree."""
    arcs = range(len(dual.reduced))
    distance = _distances_from_root(instance, dual)
    useless = [a for a in arcs if distance.get(instance.tail[a], inf) + dual.reduced[a] >= gap]
    precious = [node for node, prize in dual.unspent.items() if prize >= gap]
    instance.work += 2 * len(arcs)
    return Restriction(restriction.required.union(precious), restriction.closed.union(useless))


def _distances_from_root(instance: Instance, dual: Dual) -> dict[int, float]:
    """Reduced distances. A node whose arcs are unread might lie next to the root, so it gets 0."""
    outgoing: dict[int, list[int]] = {}
    for arc, value in enumerate(dual.reduced):
        if value < inf:
            outgoing.setdefault(instance.tail[arc], []).append(arc)
    queue = sorted((0.0, node) for node in outgoing if node not in instance.opened)
    distance: dict[int, float] = {}
    while queue:
        so_far, node = heappop(queue)
        if node not in distance:
            distance[node] = so_far
            for arc in outgoing.get(node, ()):
                heappush(queue, (so_far + dual.reduced[arc], instance.head[arc]))
    return distance


def split(instance: Instance, restriction: Restriction, tree: Candidate) -> list[Restriction]:
    """Two restrictions that share out the trees of this one; none if `tree` is all it has left."""
    required, closed = restriction
    forks = Counter(instance.tail[arc] for arc in tree.arcs)
    on_tree = [instance.head[arc] for arc in tree.arcs]
    undecided = [
        node
        for node in (*on_tree, *instance.prize)
        if node not in required and not closed.issuperset(instance.into(node))
    ]
    if undecided:
        node = max(undecided, key=lambda node: forks[node])
        return [
            Restriction(required | {node}, closed),
            Restriction(required, closed.union(instance.into(node))),
        ]
    if not closed.isdisjoint(tree.arcs) or not required.issubset(on_tree):
        return [restriction]  # The reductions ruled this tree out, so look again.
    for arc in tree.arcs:
        rivals = set(instance.into(instance.head[arc])) - closed - {arc}
        if rivals:
            return [Restriction(required, closed | rivals), Restriction(required, closed | {arc})]
    return []
