import random

import networkx as nx
import pytest

from benchmarks import guarantees


@pytest.mark.parametrize("family", guarantees.FAMILIES)
def test_the_corrected_claims_hold(family):
    for claim, (corrected, _) in guarantees.ratios(family(random.Random(1))).items():
        assert corrected <= 1 + 1e-6, claim


def test_the_densest_tree_is_found_on_the_greatest_weights():
    graph = nx.DiGraph([(0, 1, {"weight": 1}), (1, 2, {"weight": 1})])
    instance = guarantees.Instance(graph, [guarantees.Step(1, 0, {(1, 0): 3})])
    assert guarantees.densest(instance, {1: 1, 2: 7}) == pytest.approx(8 / 4)
