"""A user's policy is treated as the same code would be under a built-in name."""

import random

import pytest

from densecast import BranchPolicy, Cascade
from densecast.admission.search.fragment import TOLERANCE
from tests.ledger.bench import Bench
from tests.ledger.histories import history


class SameCascade(Cascade):
    def __init__(self, *arguments, **settings):
        super().__init__(*arguments, **settings)
        self.payments, self.link = [], None  # Names that a user may well have chosen.


class WatchedCascade(Cascade):
    def request(self, node, revenue, name=None):
        return super().request(node, revenue, name)


class SameThreshold(BranchPolicy):
    def price(self, branch):
        return self.density * sum(edge.weight for edge in branch)

    def accepts(self, branch, revenue):
        return self.price(branch) <= revenue * (1 + TOLERANCE)


class TwoHops(BranchPolicy):
    def accepts(self, branch, revenue):
        return len(self.tree.path_to(branch[0].parent)) + len(branch) <= 2


class Tosses(BranchPolicy):
    def accepts(self, branch, revenue):
        return random.random() < 0.5


class TossesItsOwn(BranchPolicy):
    def __init__(self, graph, source, seed):
        super().__init__(graph, source)
        self.coin = random.Random(seed + 1)

    def accepts(self, branch, revenue):
        return self.coin.random() < 0.5


class AvoidsParis(BranchPolicy):
    def allows(self, edge):
        link = self.link(edge)
        return link.child != "Paris" and link.cost < 5 and link.delay < 0.1


def log_of(policy, **rules):
    bench = Bench(policy=policy, density="auto", **rules)
    for event in history(3, 250):
        bench.apply(event)
    return bench.log


@pytest.mark.parametrize(
    ("copy", "original", "replan"),
    [
        ("SameCascade", "cascade", None),
        ("WatchedCascade", "cascade", None),
        ("SameThreshold", "threshold", None),
        ("SameThreshold", "threshold", True),
    ],
)
def test_equal_code_decides_alike(copy, original, replan):
    assert log_of(f"{__name__}:{copy}", replan=replan) == log_of(original, replan=replan)


@pytest.mark.parametrize(("policy", "hops"), [("greedy", 3), (f"{__name__}:TwoHops", 1)])
def test_a_tree_is_not_moved_to_where_its_policy_would_refuse_it(policy, hops):
    bench = Bench(policy=policy, pricing="cost", replan=True)
    bench.cable(1, 4, 9, cost=100)
    bench.join(1, 4)
    for a in (1, 2, 3):
        bench.cable(a, a + 1, 9)
    bench.tick(3)
    assert len(bench.edges(1)) == hops


@pytest.mark.parametrize("policy", ["Tosses", "TossesItsOwn"])
def test_the_seed_decides_what_a_policy_draws(policy):
    state = random.getstate()
    first, again, other = [log_of(f"{__name__}:{policy}", seed=seed) for seed in (1, 1, 2)]
    assert first == again != other
    assert random.getstate() == state


def test_a_policy_sees_the_names_costs_and_delays_of_links():
    bench = Bench(policy=f"{__name__}:AvoidsParis")
    bench.cable(1, 2, 9, names=("Paris", "Paris"))
    bench.cable(1, 3, 9, cost=5)
    bench.cable(1, 4, 9, delay=0.1)
    bench.cable(1, 5, 9)
    bench.restart()
    assert bench.served(*[bench.join(1, n) for n in (2, 3, 4, 5)]) == [False, False, False, True]
