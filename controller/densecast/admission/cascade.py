"""The paper's Figure 4: stages at twice the density, of which one, drawn at random, is real."""

from __future__ import annotations

import math
import random
from typing import Any

from densecast.admission.graph import Node, at_least_zero
from densecast.admission.resurrection import GreedyResurrection
from densecast.admission.search.fragment import DEFAULT_BUDGET


def stage_probabilities(gamma: float) -> list[float]:
    """The chance that each stage is the real one: they double, sum to 1, and start at most at 2γ.

    >>> [round(7 * p) for p in stage_probabilities(0.1)]
    [1, 2, 4]
    """
    if not at_least_zero(gamma) or not 0 < gamma < 1:
        raise ValueError(f"gamma must lie between 0 and 1, not {gamma!r}")
    length = math.ceil(math.log2(1 / (2 * gamma) + 1))
    return [2**index / (2**length - 1) for index in range(length)]


class Cascade(GreedyResurrection):
    """Each stage sees the live revenue of the one before, and the tree of stage η is the real one.

    η is drawn from `seed`, or fixed by `stage`, from 1. Later stages cannot affect the real tree,
    so they are not run. An outcome describes the last stage that ran and lists all under `stages`.

    >>> import networkx as nx
    >>> tree = Cascade(nx.path_graph("AB"), "A", density=0.5, stage=2)
    >>> [stage.accepted for stage in tree.request("B", 1.5).stages]
    [True, False]
    >>> tree.request("B", 0.5).edges
    [('A', 'B')]

    Singh, "The maximal dense tree problem on a graph with dynamic edge weights", Figure 4.
    """

    replans = True
    _STAGE_DENSITY = 2.0

    def __init__(
        self,
        graph: Any,
        source: Node,
        density: float = 1.0,
        gamma: float = 0.1,
        seed: int | str | None = None,
        stage: int | None = None,
        *,
        late_admission: bool = True,
        budget: int = DEFAULT_BUDGET,
    ) -> None:
        super().__init__(graph, source, density, late_admission=late_admission, budget=budget)
        chances = stage_probabilities(gamma)
        numbers = range(1, len(chances) + 1)
        if stage is None:
            (stage,) = random.Random(seed).choices(numbers, chances)
        elif stage not in numbers:
            raise ValueError(f"stage must be 1 to {len(chances)} at gamma {gamma}, not {stage!r}")
        self.gamma = gamma
        self.stage = int(stage)
        self._prepend_stages(self.stage - 1)
