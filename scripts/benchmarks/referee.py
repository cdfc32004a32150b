"""The fragment problem as a flow model for HiGHS. It shares nothing with the search."""

from __future__ import annotations

import math
import time
from collections.abc import Hashable
from typing import NamedTuple

import highspy

ROOT = "the tree"


class Problem(NamedTuple):
    """Join `target` to `ROOT` at the least cost less prizes. `arcs` has the cost of each pair."""

    arcs: dict[tuple[Hashable, Hashable], float]
    prizes: dict[Hashable, float]
    target: Hashable


class Solution(NamedTuple):
    deficit: float
    cost: float
    seconds: float


def contracted(arcs, on_tree, prizes, target) -> Problem:
    """`arcs` gives (tail, head, cost), and every node of `on_tree` becomes the root."""
    cheapest: dict[tuple[Hashable, Hashable], float] = {}
    for tail, head, cost in arcs:
        if head not in on_tree and cost < math.inf:
            pair = (ROOT if tail in on_tree else tail, head)
            cheapest[pair] = min(cost, cheapest.get(pair, math.inf))
    return Problem(cheapest, dict(prizes), target)


def solve(problem: Problem) -> Solution:
    """Solve a problem. The CPU time is that of the solver alone, without building the model."""
    model = highspy.Highs()
    for option, value in (("output_flag", False), ("mip_rel_gap", 0.0), ("mip_abs_gap", 1e-9)):
        model.setOptionValue(option, value)

    def row(lower: float, upper: float) -> int:
        model.addRow(lower, upper, 0, [], [])
        return model.getNumRow() - 1

    def column(cost: float, terms: dict[int, float], least: int = 0, whole: bool = False) -> None:
        model.addCol(cost, least, 1, len(terms), list(terms), list(terms.values()))
        if whole:
            model.changeColIntegrality(model.getNumCol() - 1, highspy.HighsVarType.kInteger)

    terminals = dict.fromkeys([problem.target, *problem.prizes])
    nodes = dict.fromkeys([ROOT, *terminals, *(node for pair in problem.arcs for node in pair)])
    only_if_taken: dict[object, list[int]] = {pair: [] for pair in problem.arcs}
    for terminal in terminals:
        balance = {node: row(0, 0) for node in nodes}
        served = {balance[ROOT]: 1.0, balance[terminal]: -1.0}
        column(-problem.prizes.get(terminal, 0.0), served, least=terminal == problem.target)
        for (tail, head), limits in only_if_taken.items():
            limits.append(row(-math.inf, 0))
            column(0, {balance[tail]: -1, balance[head]: 1, limits[-1]: 1})
    for pair, cost in problem.arcs.items():
        column(cost, dict.fromkeys(only_if_taken[pair], -1.0), whole=True)

    start = time.process_time()
    model.run()
    seconds = time.process_time() - start
    if model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return Solution(math.inf, math.inf, seconds)
    taken = model.getSolution().col_value[model.getNumCol() - len(problem.arcs) :]
    cost = sum(cost for cost, share in zip(problem.arcs.values(), taken) if share > 0.5)
    return Solution(model.getObjectiveValue(), cost, seconds)
