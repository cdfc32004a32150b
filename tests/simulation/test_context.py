"""What a policy is told of its request, and the baseline that prices by load alone."""

import networkx as nx

import densecast
from densecast import BranchPolicy

ROW = {"node": "s3", "group": "239.1.0.1", "source": "s1", "rate": "2Mbit"}


def run(policy, rows, topology="linear:3", capacity="10Mbit"):
    (result,) = densecast.simulate(rows, topology, [policy], capacity=capacity).values()
    return result


def test_a_policy_sees_its_request_and_the_results_say_who_looked_ahead():
    seen = []

    class Looks(BranchPolicy):
        def accepts(self, branch, revenue):
            now = self.context
            seen.append((now.time, now.group, now.source, now.rate_bps, now.duration))
            return True

    stated, open_ended = ROW | {"time": 7, "duration": 30}, ROW | {"time": 9}
    looked = [run(*each).foresight for each in ((Looks, [stated]), (Looks, [open_ended]))]
    assert seen == [(7, "239.1.0.1", "s1", 2e6, 30), (9, "239.1.0.1", "s1", 2e6, None)]
    assert (*looked, run("cascade", [stated]).foresight) == (True, False, False)
    assert Looks(nx.path_graph(2), 0).context.time is None


def test_a_subclass_keeps_its_own_attribute_of_that_name():
    class Own(BranchPolicy):
        def __init__(self, *args, **kwargs):
            self.context = {"wanted": True}
            super().__init__(*args, **kwargs)

        def accepts(self, branch, revenue):
            return self.context["wanted"]

    assert run(Own, [ROW | {"time": 0}]).admitted == 1


def test_the_exponential_rule_asks_what_its_formula_says():
    """With 2 nodes, mu is 41. A half-full link needs (41 ** 0.5 - 1) / 2 = 2.70."""
    first = ROW | {"time": 0, "node": "s2", "rate": "5Mbit", "revenue": 1}
    for revenue, admitted in ((2.69, 1), (2.71, 2)):
        second = first | {"time": 1, "group": "239.1.0.2", "revenue": revenue}
        assert run("aap", [first, second], "linear:2").admitted == admitted


def test_the_exponential_rule_goes_round_a_loaded_link():
    first = ROW | {"time": 0, "node": "s2", "revenue": 9}
    assert run("aap", [first, first | {"group": "239.1.0.2"}], "ring:4").worst_hops == 3
