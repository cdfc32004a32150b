"""Controllers that share no state, on the same switches."""

import logging

import pytest

from tests.emulator.channel import EQUAL, MASTER, ROLE, SLAVE
from tests.rig import Datapath, Process, ports


@pytest.fixture
def rig(make_rig):
    rig = make_rig("linear:3", [1, 2, 3], admission={"policy": "greedy"})
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    rig.wait(2)
    yield rig
    for process in rig.others:
        process.service.close()


def roles(process):
    return [datapath.channel.role for datapath in process.datapaths.values()]


def seize(rig, switch, step=1):
    """Become a switch's master, as a controller of another kind would."""
    switch = rig.switches[switch]
    switch._set_role(switch.open_channel(), MASTER, (switch.generation + step) % 2**64)


def test_a_second_controller_leaves_the_switches_alone_and_says_why(rig, caplog):
    source, first, second = rig.hosts
    sent, newcomer = rig.changes_sent(), rig.start_another(state="other.db")
    rig.wait(30)
    assert (rig.changes_sent(), roles(rig.process)) == (sent, 3 * [MASTER])
    assert (newcomer.service.role, roles(newcomer)) == ("standby", 3 * [SLAVE])
    assert "does not share its state" in newcomer.service.standby_reason
    assert caplog.text.count("s1 is run by another controller") == 1
    rig.join(second)
    assert rig.reached(source) == ports(first, second)


def test_a_master_of_many_switches_beats_slowly_and_is_waited_for(make_rig, monkeypatch):
    monkeypatch.setattr("densecast.openflow.roles.roles.SWITCHES_IN_A_BEAT", 1)
    rig = make_rig("linear:5", [])
    heard = rig.switches[1].heard[ROLE]
    rig.wait(10)
    assert rig.switches[1].heard[ROLE] - heard == 2
    newcomer = rig.start_another(state="other.db")
    rig.wait(20)
    newcomer.service.close()
    assert (roles(rig.process), roles(newcomer)) == (5 * [MASTER], 5 * [SLAVE])


def test_the_second_serves_once_the_first_has_stopped(rig):
    newcomer = rig.start_another(state="other.db")
    rig.wait(5)
    rig.crash()
    rig.process = rig.others.pop()
    rig.wait(7)
    assert (newcomer.service.role, newcomer.service.standby_reason) == ("leader", None)
    assert rig.reached(rig.hosts[0]) == ports(rig.hosts[1])


def test_two_that_each_reached_some_switches_first_do_not_divide_the_network(make_rig):
    rig = make_rig("linear:2", [])
    rig.disconnect(2)
    rig.switches[2].generation = None
    path = rig.path.with_name("other.yaml")
    path.write_text("state: other.db")
    rig.others.append(other := Process(path, lambda: rig.now))
    other.connect(Datapath(rig.switches[2], rig.switches[2].open_channel()))
    rig.wait(2)
    other.connect(Datapath(rig.switches[1], rig.switches[1].open_channel()))
    rig.connect(2)
    rig.wait(5)
    sent = rig.changes_sent()
    rig.wait(30)
    other.service.close()
    assert sorted([roles(rig.process), roles(other)]) == [[MASTER, MASTER], [SLAVE, SLAVE]]
    assert rig.changes_sent() == sent


def test_being_made_a_slave_is_no_refusal_of_a_flow(rig):
    source, first, second = rig.hosts
    seize(rig, 2)
    rig.network.carry(second.port, second.join("239.1.0.1"))
    rig.wait(1)
    assert (rig.dropped["switch_error"], rig.service.roles.contested) == (0, {2})
    assert (rig.ledger.census()["admitted"], rig.reached(source)) == (2, ports(first))
    rig.wait(7)
    assert (rig.reached(source), rig.service.roles.contested) == (ports(first, second), set())


def test_a_switch_that_is_taken_again_and_again_is_claimed_ever_more_slowly(rig):
    claims = []
    for second in range(60):
        if rig.datapaths[2].channel.role == MASTER:
            claims.append(second)
            seize(rig, 2, step=2**50)
        rig.wait(1)
    assert len(claims) == 4


@pytest.mark.parametrize("left", [5, 2**62, 2**63 + 1, 2**64 - 2])
def test_any_generation_id_that_another_controller_left_is_passed(make_rig, left):
    def prepare(rig):
        rig.switches[1].generation = left

    rig = make_rig("linear:1", [], prepare=prepare)
    rig.wait(2)
    assert (roles(rig.process), rig.refusals()) == ([MASTER], [])


def test_a_restart_on_the_same_state_does_not_wait(rig):
    rig.wait(5)
    before = rig.switches[1].generation
    rig.restart()
    assert roles(rig.process) == 3 * [MASTER]
    assert rig.switches[1].generation > before


@pytest.mark.parametrize("answers", [True, False])
def test_a_switch_that_has_no_roles_is_served(make_rig, caplog, answers):
    def prepare(rig):
        rig.switches[2].has_roles = False
        rig.switches[2].ignored |= set() if answers else {ROLE}

    caplog.set_level(logging.INFO)
    rig = make_rig("linear:2", [1, 2], prepare=prepare)
    rig.wait(3)
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    assert rig.reached(rig.hosts[0]) == ports(rig.hosts[1])
    assert (roles(rig.process), rig.switches[2].heard[ROLE]) == ([MASTER, EQUAL], 1)
    assert rig.dropped["switch_error"] == 0


def test_a_switch_that_answers_late_and_out_of_order_stays_served(rig):
    datapath = rig.datapaths[2]
    held, send = [], datapath.send
    datapath.send = lambda data: held.append(data) if data[1] == ROLE else send(data)
    for _ in range(3):
        rig.wait(4)
        while held:
            send(held.pop())
    rig.wait(0.2)
    assert (rig.refusals(), rig.service.roles.contested) == ([], set())
