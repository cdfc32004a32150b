"""Published prize-collecting Steiner tree instances, solved by the search.

As a program it solves one. It imports only the search, so that any checkout can run it.
"""

from __future__ import annotations

import json
import sys
import time
from pathlib import Path

import networkx as nx

from densecast.admission.graph import GraphWeights
from densecast.admission.search.fragment import cheapest_fragment

OPTIMA = {"D15-A": 1042, "D16-A": 13, "D17-A": 23, "D17-B": 23}


def steiner_instance(path: Path) -> tuple[nx.Graph, dict[int, float]]:
    """Read a graph and its prizes from a file in SteinLib's format."""
    graph, prizes = nx.Graph(), {}
    for kind, *numbers in filter(None, map(str.split, path.read_text().splitlines())):
        if kind == "E":
            graph.add_edge(int(numbers[0]), int(numbers[1]), weight=float(numbers[2]))
        elif kind == "TP":
            prizes[int(numbers[0])] = float(numbers[1])
    return graph, prizes


def unrooted_optimum(graph: nx.Graph, prizes: dict, budget: int) -> tuple[float, bool]:
    """The least edge cost plus prizes left out, and whether that is proved.

    One search tries every root: each terminal hangs on a new root by an arc too dear to take twice.
    """
    toll, rooted = 2 * sum(prizes.values()), graph.to_directed()
    rooted.add_weighted_edges_from([("root", node, toll) for node in prizes])
    rooted.add_weighted_edges_from([(node, "target", 0) for node in prizes])
    fragment = cheapest_fragment(GraphWeights(rooted), {"root"}, "target", prizes, 1, budget=budget)
    if not nx.is_arborescence(nx.DiGraph([edge[:2] for edge in fragment.edges])):
        raise RuntimeError("the search gave no tree")
    deficit = sum(edge.weight - prizes.get(edge.child, 0.0) for edge in fragment.edges)
    return deficit - toll + sum(prizes.values()), fragment.exact


if __name__ == "__main__":
    instance = steiner_instance(Path(sys.argv[1]))
    start = time.process_time()
    found = unrooted_optimum(*instance, int(sys.argv[2]))
    print(json.dumps([*found, time.process_time() - start]))
