"""Two controllers on real switches, judged by the packets that receivers count."""

import json
import signal
from contextlib import ExitStack

import pytest

from benchmarks.live import GROUP, NO_MOVES, first_packet, gaps, next_packets, share
from densecast.lab.controller import ControllerProcess
from densecast.lab.processes import run, wait_until
from densecast.simulation import replay
from tests.databases import database_url, server

__all__ = ["database_url", "server"]

SECOND = {"openflow": {"listen": "127.0.0.1:6654"}, "http": {"listen": "127.0.0.1:8081"}}


@pytest.fixture
def start_two(start):
    """Starts a ring with one viewer, and a second controller that every switch also lists."""
    with ExitStack() as stack:

        def start_two(state, second_state):
            lab = start("ring:4", [1, 3, 2, 4], admission=NO_MOVES, state=state)
            stream = lab.send(lab.hosts[0])
            viewer = lab.join(lab.hosts[1])
            settings = json.loads(lab.controller.config.read_text()) | SECOND
            second = ControllerProcess(
                lab.testbed.folder, settings | {"state": second_state}, "second"
            )
            stack.callback(check_log, stack.enter_context(second))
            for switch in lab.testbed.topology.switches:
                target = 'target="tcp:127.0.0.1:6654"', "max_backoff=1000"
                listing = "add", "Bridge", f"s{switch}", "controller", "@c"
                run("ovs-vsctl", "--id=@c", "create", "Controller", *target, "--", *listing)
            wait_until(lambda: slaves() == 4, "the second controller to connect")
            return lab, second, stream, viewer

        yield start_two


def slaves():
    return run("ovs-vsctl", "--columns=role", "list", "Controller").count("slave")


def check_log(controller):
    log = controller.log.read_text()
    print(log)
    assert "Traceback" not in log
    assert "sw0rdfish" not in log


def check_books(leader, url, admitted):
    log = leader.api.get("decisions", after=0)["decisions"]
    assert [decision["verdict"] for decision in log] == admitted * ["admitted"]
    assert leader.summary()["revenue"] == admitted
    assert replay.verify(url)[:2] == (admitted, 0)


def roles(*controllers):
    return [controller.summary().get("role") for controller in controllers]


def test_a_killed_leader_and_then_a_hung_one_are_replaced(start_two, database_url):
    lab, second, stream, viewer = start_two(database_url, database_url)
    first = lab.controller
    assert roles(first, second) == ["leader", "standby"]

    first.process.kill()
    during_the_kill = lab.traffic.join(lab.hosts[2], GROUP)
    print("served after a kill in", first_packet(during_the_kill, stream))
    first.process.wait()
    first.start()
    wait_until(lambda: first.summary()["leader"] and slaves() == 4, "the first to stand by")

    second.process.send_signal(signal.SIGSTOP)
    try:
        during_the_hang = lab.traffic.join(lab.hosts[3], GROUP)
        print("served after a hang in", first_packet(during_the_hang, stream))
    finally:
        second.process.send_signal(signal.SIGCONT)
    assert roles(first, second) == ["leader", "standby"]
    wait_until(lambda: second.summary()["leader"], "the second to follow the first")
    for listener in (viewer, during_the_kill, during_the_hang):
        assert (gaps(listener, stream), listener.duplicates) == (set(), 0)
    check_books(first, database_url, admitted=3)


def test_the_leader_serves_and_repairs_while_the_database_is_away(start_two, database_url, server):
    lab, second, stream, viewer = start_two(database_url, database_url)
    first = lab.controller
    server.stop()
    try:
        wait_until(lambda: first.summary()["store_failure"], "the alarm")
        newcomer = lab.traffic.join(lab.hosts[2], GROUP)
        print("served without the database in", first_packet(newcomer, stream))
        assert gaps(viewer, stream) == gaps(newcomer, stream) == set()
        lab.testbed.set_links(lab.testbed.topology.between(1, 2)[:1], up=False)
        first.wait_for("the repair", links=3)
        wait_until(lambda: share(newcomer, stream, next_packets(stream, 25)) == 1, "the stream")
        lost = gaps(viewer, stream), gaps(newcomer, stream)
        print("lost to the cut", *map(len, lost), "of", 1 / stream.interval, "a second")
    finally:
        server.start()
    wait_until(lambda: not first.summary()["store_failure"], "the leader to save")
    second.wait_for("the standby to follow", requests=2, links=3)
    assert roles(first, second) == ["leader", "standby"]
    assert (gaps(viewer, stream), gaps(newcomer, stream)) == lost
    assert "CRITICAL alarm store_failing started" in first.log.read_text()
    check_log(first)


def test_two_controllers_that_share_no_state_do_not_fight(start_two):
    lab, second, stream, viewer = start_two("first.db", "second.db")
    wait_until(lambda: roles(second) == ["standby"], "the second to give way")
    newcomer = lab.join(lab.hosts[2])
    assert gaps(viewer, stream) == gaps(newcomer, stream) == set()
    assert "s1 is run by another controller" in second.log.read_text()
    assert "disconnected" not in lab.controller.log.read_text()
