"""A controller that starts on many known switches serves joins before it has read them all."""

import pytest

from densecast.openflow import backlog
from densecast.views.causes.facts import facts_of
from densecast.views.words import TimeOfDay
from tests.rig import GROUP, ports

OTHER = "239.1.0.2"


@pytest.fixture
def rig(make_rig, monkeypatch):
    """A ring with a protected stream from s1 to s2, just restarted. No switch's turn comes."""
    channels = [
        {"group": GROUP, "rate": "1Mbit", "protect": True},
        {"group": "239.0.0.0/8", "rate": "1Mbit"},
    ]
    settings = {"admission": {"policy": "shortest-path"}, "links": {"capacity": "20Mbit"}}
    rig = make_rig("ring:6", [1, 2, 2, 6, 1], channels=channels, **settings)
    source, viewer, *_ = rig.hosts
    for host in rig.hosts:
        rig.put(host, host.broadcast())
    rig.send(source)
    rig.send(source, OTHER)
    rig.join(viewer)
    rig.wait(2)

    def nobody_is_dark():
        assert viewer.port in rig.reached(source)

    rig.after_each_message = nobody_is_dark
    monkeypatch.setattr(backlog, "READ_AT_ONCE", 0)
    rig.restart()
    rig.wait(0.1)
    return rig


def read(rig):
    return set(rig.service.fabric.conditions)


def read_the_rest(rig, monkeypatch):
    monkeypatch.setattr(backlog, "READ_AT_ONCE", 1)
    rig.wait(0.1)
    assert (read(rig), rig.service.fabric.settled) == (set(rig.switches), True)


def test_a_join_waits_only_for_the_switches_that_it_changes(rig, monkeypatch):
    source, viewer, neighbour, far, local = rig.hosts
    rig.join(neighbour)
    assert (rig.reached(source), read(rig)) == (ports(viewer, neighbour), {2})
    rig.join(far, OTHER)
    rig.join(local, OTHER)
    assert (rig.reached(source, OTHER), read(rig)) == (ports(far, local), {1, 2, 6})
    assert not rig.service.fabric.settled
    sent = rig.changes_sent()
    read_the_rest(rig, monkeypatch)
    assert (rig.changes_sent(), rig.refusals()) == (sent, [])


def test_a_new_source_reaches_its_viewer_and_an_unpolled_one_does_not_expire(rig):
    source, viewer, _, far, local = rig.hosts
    rig.reload(source_timeout=3)
    rig.join(local, "239.1.0.3")
    rig.send(far, "239.1.0.3")
    rig.wait(0.1)
    assert rig.reached(far, "239.1.0.3") == ports(local)
    rig.wait(6)
    assert rig.reached(source) == ports(viewer)


def test_nothing_is_called_protected_before_its_switches_are_read(rig, monkeypatch):
    view, (request,) = rig.engine.view, rig.ledger.requests()
    assert facts_of(view, TimeOfDay(view.now), request)["unprotected"]
    read_the_rest(rig, monkeypatch)
    assert facts_of(view, TimeOfDay(view.now), request)["unprotected"] == []


def test_a_link_that_failed_with_no_controller_is_repaired_out_of_turn(rig):
    source, far = rig.hosts[0], rig.hosts[3]
    rig.join(far, OTHER)
    rig.crash()
    rig.network.set_up(rig.cable(1, 6), False)
    rig.start()
    rig.wait(1.2)
    assert rig.reached(source, OTHER) == ports(far)


def test_a_switch_that_has_lost_its_tables_is_filled_at_once(rig):
    rig.after_each_message = lambda: None
    rig.crash()
    rig.switches[2].pipeline.wipe()
    rig.start()
    assert (rig.reached(rig.hosts[0]), read(rig)) == (ports(rig.hosts[1]), {2})


def test_a_switch_may_go_and_return_before_it_is_read(rig, monkeypatch):
    source, viewer, neighbour, *_ = rig.hosts
    rig.disconnect(2)
    rig.connect(2)
    rig.wait(0.1)
    rig.join(neighbour)
    read_the_rest(rig, monkeypatch)
    assert rig.reached(source) == ports(viewer, neighbour)
