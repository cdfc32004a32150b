"""A user's policy may override any public method of `Policy`."""

import sys

import pytest

from densecast import BranchPolicy, Outcome
from tests.rig import ports, worth


class CountsLinks(BranchPolicy):
    links = 0

    def _decide(self, node, revenue, name):
        outcome = super()._decide(node, revenue, name)
        self.links += len(outcome.branch)
        return outcome

    def graft(self, branch):
        self.links += len(branch)
        return super().graft(branch)

    def cut(self, edge):
        lost = super().cut(edge)
        self.links -= len(lost)
        return lost


class OneSeat(BranchPolicy):
    taken = False

    def enrol(self, name, node, *, admitted):
        super().enrol(name, node, admitted=admitted)
        self.taken |= admitted

    def accepts(self, branch, revenue):
        return not self.taken


class RefusesAtTheDoor(BranchPolicy):
    def request(self, node, revenue, name=None):
        return super().request(node, revenue, name) if revenue >= 1 else Outcome(False, 1.0)


class NoLateAdmission(BranchPolicy):
    def __init__(self, graph, source, **settings):
        super().__init__(graph, source, late_admission=False)

    def accepts(self, branch, revenue):
        return revenue >= 1


@pytest.fixture
def make(make_rig, monkeypatch):
    def make(policy, topology, at):
        monkeypatch.setitem(sys.modules, "own_policies", sys.modules[__name__])
        admission = {"policy": f"own_policies:{policy.__name__}"}
        rig = make_rig(topology, at, admission=admission, subscribers=worth(1, 0.5, 1))
        rig.send(rig.hosts[0])
        rig.join(rig.hosts[1])
        return rig

    return make


def test_cut_and_graft_hear_of_a_repair(make):
    rig = make(CountsLinks, "ring:5", [1, 2])
    rig.network.set_up(rig.cable(1, 2), False)
    rig.settle()
    (channel,) = rig.ledger.channels.values()
    assert channel.judge._policy.links == len(rig.route(rig.hosts[0])) == 4


def test_enrol_hears_of_requests_after_a_restart(make):
    rig = make(OneSeat, "linear:3", [1, 2, 3])
    source, first, second = rig.hosts
    rig.restart()
    rig.join(second)
    assert rig.reached(source) == ports(first)


def test_request_may_refuse_without_recording(make):
    rig = make(RefusesAtTheDoor, "linear:2", [1, 2, 2])
    source, _, rich = rig.hosts
    assert not rig.reached(source)
    rig.join(rich)
    assert rich.port in rig.reached(source)


def test_a_policy_may_turn_late_admission_off_for_itself(make):
    rig = make(NoLateAdmission, "linear:2", [1, 2, 2])
    source, _, rich = rig.hosts
    rig.join(rich)
    assert rig.reached(source) == ports(rich)
