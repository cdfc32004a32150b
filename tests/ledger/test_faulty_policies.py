"""A policy that raises, proposes no tree, or overbooks changes nothing, and others are served."""

import logging
import re

import pytest

from densecast.ledger import events
from densecast.views.explanation import explain
from tests.ledger import policies
from tests.ledger.bench import Bench, earnings, overbooked
from tests.ledger.histories import history
from tests.ledger.policies import CURSED
from tests.rig import GROUP, ports, worth

CABLES = [(1, 2, 5), (2, 3, 5), (3, 4, 5), (1, 4, 0.5), (1, 5, 5), (5, 4, 1.1)]
FAULTS = [kind.__name__ for kind in policies.Faulty.__subclasses__()]


def named(name):
    return f"{policies.__name__}:{name}"


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_changes_nothing_and_a_sound_policy_serves_the_host_later(fault):
    bench = Bench(CABLES, policy=named(fault))
    first = bench.join(1, 2)
    before = bench.edges(1), bench.reserved_mbit()
    cursed = bench.join(1, 4, CURSED)
    assert (bench.edges(1), bench.reserved_mbit()) == before
    assert (bench.log[-1].verdict, bool(bench.log[-1].error)) == ("waiting", True)
    other = bench.join(1, 3)
    bench.tick(40)
    assert bench.served(first, cursed, other) == [True, False, True]
    assert bench.reserved_mbit() == {(1, 2): 1, (2, 3): 1}
    bench.restart(policy="greedy")
    bench.tick()
    assert bench.served(first, cursed, other) == [True, True, True]
    assert bench.ledger.settled.requests == 3
    for key in (first, cursed, other):
        bench.leave(key)
    assert bench.reserved_mbit() == {}


def test_a_policy_mended_under_the_same_name_is_asked_at_the_restart(monkeypatch):
    bench = Bench(CABLES, policy=named("raises"))
    cursed = bench.join(1, 4, CURSED)
    monkeypatch.setattr(policies.raises, "fault", lambda policy, decide: decide())
    bench.restart(policy=named("raises"))
    bench.tick()
    assert bench.served(cursed) == [True]


def test_a_fault_names_the_line_of_the_users_code():
    bench = Bench(CABLES, policy=named("raises"))
    bench.join(1, 4, CURSED)
    assert re.fullmatch(r"raised ZeroDivisionError: cursed at policies.py:\d+", bench.log[-1].error)


def test_a_policy_that_cannot_be_made_is_named_in_each_decision():
    bench = Bench(CABLES, policy=named("CannotBeMade"))
    key = bench.join(1, 2)
    assert "RuntimeError: cursed" in bench.log[-1].error
    bench.restart()
    bench.leave(key)
    assert list(bench.ledger.requests()) == []


@pytest.mark.parametrize("policy", ["UnreliableGreedy", "UnreliableCascade"])
@pytest.mark.parametrize("seed", range(6))
def test_a_policy_may_raise_anywhere(policy, seed):
    policies.UnreliableGreedy.rng.seed(seed)
    bench = Bench(policy=named(policy), density=0.5, replan=seed % 2 == 1)
    for step, event in enumerate(history(seed, 200)):
        bench.apply(event)
        assert not (isinstance(event, events.Tick) and overbooked(bench.ledger))
        if step % 50 == 49:
            bench.restart()
    errors = [decision.error for decision in bench.log if decision.error]
    assert errors
    assert all("OSError" in error for error in errors), "one fault must not cause another"
    assert bench.ledger.totals(bench.now + 1).revenue == earnings(bench.log, bench.now + 1)


def test_the_controller_names_the_exception_and_serves_the_rest_of_the_batch(make_rig, caplog):
    caplog.set_level(logging.INFO, "densecast")
    admission = {"policy": named("raises")}
    rig = make_rig("linear:3", [1, 2, 3, 2], admission=admission, subscribers=worth(1, 1, CURSED))
    source, before, cursed, after = rig.hosts
    rig.send(source)
    for host in (before, cursed, after):
        rig.network.carry(host.port, host.join(GROUP))
    rig.settle()
    for _ in range(2):
        assert rig.reached(source) == ports(before, after)
        assert "ZeroDivisionError" in " ".join(
            explain(rig.engine.view, cursed.address, GROUP)["text"]
        )
        rig.restart()
    assert "ZeroDivisionError" in caplog.text
    rig.configure(admission={"policy": "greedy"})
    rig.restart()
    rig.wait(2)
    assert (rig.reached(source), rig.ledger.settled.requests) == (ports(before, cursed, after), 3)


def test_explain_answers_though_the_policy_cannot_quote(make_rig):
    rig = make_rig("linear:2", [1, 2], admission={"policy": named("CannotBeMade")})
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    assert "RuntimeError" in " ".join(explain(rig.engine.view, viewer.address, GROUP)["text"])
