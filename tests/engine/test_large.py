"""What changes in a large network: sound cables rest, and new switches are taken on in turn."""

import pytest

from densecast.engine import timers
from densecast.engine.topology import probes
from densecast.network import probing
from densecast.openflow import fabric
from tests.emulator.switch import PACKET_OUT
from tests.rig import ports

RING = "ring:4"


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(timers, "LARGE_NETWORK", 2)


def frames_sent(rig, seconds):
    before = rig.heard(PACKET_OUT)
    rig.wait(seconds)
    return rig.heard(PACKET_OUT) - before


def seconds_until_down(rig, *tails):
    start = rig.now
    while all(tail in rig.ledger.network.links for tail in tails) and rig.now < start + 10:
        rig.wait(0.1)
    return rig.now - start


def test_a_resting_cable_takes_a_quarter_of_the_probes(make_rig, large):
    rig = make_rig("ring:6", [])
    rig.wait(5)
    timing, every_port = 6 * 20, 12
    assert frames_sent(rig, 20) - timing - every_port <= 12 * 20 / 4
    assert len(rig.ledger.network.links) == 12


@pytest.mark.parametrize("phase", [0.1, 0.6, 1.1, 1.6])
@pytest.mark.parametrize("directions", [[(1, 2)], [(2, 1)], [(1, 2), (2, 1)]])
def test_a_resting_cable_that_fails_is_down_within_four_rounds(make_rig, large, phase, directions):
    rig = make_rig(RING, [])
    rig.wait(5 + phase)
    rig.network.severed = {rig.cable(*ends) for ends in directions}
    assert 1.9 < seconds_until_down(rig, rig.cable(1, 2)) < 4.1
    assert len(rig.ledger.network.links) == 6
    rig.network.severed = set()
    rig.wait(3)
    assert len(rig.ledger.network.links) == 8


@pytest.mark.parametrize("phase", [0.1, 1.1])
def test_a_resting_cable_outlasts_a_lost_echo(make_rig, large, phase):
    rig = make_rig(RING, [])
    rig.wait(5 + phase)
    rewirings = rig.ledger.network.rewirings
    rig.network.severed = {rig.cable(1, 2), rig.cable(2, 1)}
    rig.wait(1.5)
    rig.network.severed = set()
    rig.wait(6)
    assert rig.ledger.network.rewirings == rewirings


@pytest.mark.parametrize("dead", [1, 4])
def test_a_dead_switch_is_routed_round_whichever_end_checked_its_cables(make_rig, large, dead):
    rig = make_rig("ring:5", [dead % 5 + 1, (dead - 2) % 5 + 1])
    rig.wait(5)
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.disconnect(dead)
    neighbours = [host.port.switch for host in rig.hosts]
    rig.network.severed = {rig.cable(*ends) for n in neighbours for ends in ((dead, n), (n, dead))}
    rig.wait(7)
    assert rig.reached(source) == ports(viewer)


def test_new_switches_are_taken_on_a_few_in_each_step(make_rig, monkeypatch):
    monkeypatch.setattr(fabric, "NEWCOMERS_IN_A_STEP", 2)
    rig = make_rig("ring:6", [])
    rig.crash()
    rig.configure(state="new.db")
    for switch in rig.switches.values():
        switch.generation = None
    rig.start()
    known = [len(rig.engine.view.switches)]
    assert not rig.service.fabric.settled
    for _ in range(2):
        rig.wait(0.1)
        known.append(len(rig.engine.view.switches))
    assert known == [2, 4, 6]
    rig.wait(1)
    rig.restart()
    assert all(map(rig.engine.view.online, rig.switches))


def test_an_echo_that_a_busy_controller_reads_late_wakes_no_cable(make_rig, large):
    rig = make_rig(RING, [])
    rig.wait(5)
    for _ in range(4):
        rig.process.loop.step()
        rig.now += 2.5
        rig.settle()
        assert not rig.engine.view.silent_switches()


def test_a_woken_cable_is_kept_by_echoes_that_are_read_late(make_rig, large):
    rig = make_rig(RING, [])
    rig.wait(5)
    rewirings = rig.ledger.network.rewirings
    rig.network.severed = {rig.cable(1, 2), rig.cable(2, 1)}
    while not rig.engine.view.silent_switches():
        rig.wait(0.1)
    rig.network.severed = set()
    rig.engine._topology.ports.hear = lambda *_: True  # Plain probes take the longer way.
    rig.engine._topology.ports._missed.update({rig.cable(1, 2): 2, rig.cable(2, 1): 2})
    rig.now += 1
    for _ in range(4):
        rig.process.loop.step()
        rig.now += 2.5
        rig.settle()
    assert rig.ledger.network.rewirings == rewirings


def test_a_cable_whose_first_probes_came_late_is_found_at_the_next_turn(
    make_rig, large, monkeypatch
):
    rig = make_rig(RING, [], prepare=lambda rig: rig.network.set_up(rig.cable(1, 2), False))
    rig.wait(2)
    rig.network.set_up(rig.cable(1, 2), True)
    with monkeypatch.context() as patch:
        patch.setattr(probing, "FRESH_SECONDS", -1)
        patch.setattr(probes, "ECHO_SECONDS", -1)
        rig.wait(2)
    assert len(rig.ledger.network.links) == 6
    rig.wait(1.5)
    assert len(rig.ledger.network.links) == 8


def test_stalled_switches_are_sent_no_more_than_sound_ones_and_keep_their_cables(make_rig, large):
    rig = make_rig("ring:6", [], openflow={"barrier_timeout": 60})
    rig.wait(5)
    usual, rewirings = frames_sent(rig, 20), rig.ledger.network.rewirings
    before = rig.heard(PACKET_OUT)
    with rig.stalled(*rig.switches):
        rig.wait(20)
    rig.settle()
    assert rig.heard(PACKET_OUT) - before <= usual
    rig.wait(6)
    assert rig.ledger.network.rewirings == rewirings


@pytest.mark.parametrize("stalled", [1, 4])
def test_the_cables_of_a_stalled_switch_last_until_it_stops_forwarding(make_rig, large, stalled):
    rig = make_rig(RING, [], openflow={"barrier_timeout": 60})
    rig.wait(5)
    neighbour = stalled % 4 + 1
    with rig.stalled(stalled):
        rig.wait(10)
        assert len(rig.ledger.network.links) == 8
        rig.network.severed = {rig.cable(stalled, neighbour), rig.cable(neighbour, stalled)}
        assert seconds_until_down(rig, rig.cable(stalled, neighbour)) < 4.1


def test_a_late_step_catches_up_on_three_batches_at_most():
    turns, switches = timers.Turns(), range(1000)
    sizes = [len(turns.next_batch(switches, now, 1.0)) for now in (0, 0.1, 0.3, 9, 9.1, 9.3)]
    assert (sizes, turns.round) == ([300, 100, 200, 300, 100, 200], 2)
