"""Users' policies, each wrong in its own way about a request whose revenue is `CURSED`."""

import math
import random

from densecast import BranchPolicy
from densecast.admission.cascade import Cascade
from densecast.admission.graph import Edge
from densecast.admission.policy import Outcome
from densecast.network.links import Port

CURSED = 13.0


def edge(parent, child, weight=1.0):
    return Edge(parent, child, weight, Port(parent, child))


class Faulty(BranchPolicy):
    """Greedy, but for its `fault`. The cursed request is at s4 of the line s1 to s4."""

    def _decide(self, node, revenue, name):
        if revenue == CURSED:
            return self.fault(lambda: BranchPolicy._decide(self, node, revenue, name))
        return super()._decide(node, revenue, name)

    def take(self, *edges):
        self.tree.graft(edges)
        return Outcome(True, branch=list(edges))


def faulty(fault):
    return type(fault.__name__, (Faulty,), {"fault": fault, "__module__": __name__})


@faulty
def raises(policy, decide):
    raise ZeroDivisionError("cursed")


@faulty
def exits(policy, decide):
    raise SystemExit(1)


@faulty
def raises_after_grafting(policy, decide):
    decide()
    raise KeyError("cursed")


@faulty
def answers_nothing(policy, decide):
    decide()


@faulty
def answers_with_a_wordy_price(policy, decide):
    return Outcome(True, "cheap", branch=decide().branch)


@faulty
def accepts_without_a_branch(policy, decide):
    return Outcome(True)


@faulty
def refuses_but_grafts(policy, decide):
    decide()
    return Outcome(False)


@faulty
def leaves_a_gap(policy, decide):
    return policy.take(edge(5, 4))


@faulty
def makes_a_loop(policy, decide):
    return policy.take(edge(3, 4), edge(4, 3))


@faulty
def feeds_the_source(policy, decide):
    return policy.take(edge(2, 3), edge(3, 4), edge(2, 1))


@faulty
def invents_a_link(policy, decide):
    return policy.take(edge(2, 4))


@faulty
def names_no_link(policy, decide):
    return policy.take(Edge(2, 3, 1.0, None), Edge(3, 4, 1.0, [3]))


@faulty
def weighs_nothing_finite(policy, decide):
    return policy.take(edge(2, 3, math.nan), edge(3, 4))


@faulty
def overbooks(policy, decide):
    return policy.take(edge(1, 4))


@faulty
def drops_another_request(policy, decide):
    policy.tree.cut(2)
    return policy.take(edge(1, 5), edge(5, 4))


@faulty
def loses_its_tree(policy, decide):
    outcome = decide()
    policy.tree = None
    return outcome


class CannotBeMade(BranchPolicy):
    def __init__(self, *arguments, **keywords):
        raise RuntimeError("cursed")


class Counting(BranchPolicy):
    """Refuses everybody, and counts how often it is asked."""

    asked = 0

    def accepts(self, branch, revenue):
        Counting.asked += 1
        return False


class _Unreliable:
    """Raises now and then, before or after the work of any method that the ledger may call."""

    rng = random.Random()

    def __getattribute__(self, name):
        found = super().__getattribute__(name)
        if name not in ("request", "leave", "quote", "allows", "_decide", "_withdraw", "enrol"):
            return found

        def call(*arguments, **keywords):
            odds = 0.005 if name == "allows" else 0.03
            if _Unreliable.rng.random() < odds:
                raise OSError(f"before {name}")
            result = found(*arguments, **keywords)
            if _Unreliable.rng.random() < odds:
                raise OSError(f"after {name}")
            return result

        return call


class UnreliableGreedy(_Unreliable, BranchPolicy):
    pass


class UnreliableCascade(_Unreliable, Cascade):
    pass
