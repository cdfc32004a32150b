"""`densecast inspect` and `densecast detach`, on emulated switches that call in over loopback."""

import json
import socket
import threading
import time
from contextlib import closing, suppress

import pytest

from densecast.cli.main import app
from densecast.inputs.errors import InputError
from tests.emulator.wires import Wires
from tests.openflow.others import Other
from tests.rig import GROUP
from tests.runner import RUNNER


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def run(rig, *words, callers=None):
    """Run a command while the rig's switches, or some `callers`, connect to it."""
    port, ended = free_port(), threading.Event()
    rig.configure(openflow={**rig.settings.get("openflow", {}), "listen": f"127.0.0.1:{port}"})

    def switches(port):
        with closing(Wires(rig.network, port)) as wires:
            wires.until(ended.is_set)

    def call():
        while not ended.is_set():
            with suppress(ConnectionError):
                (callers or switches)(port)
                return
            time.sleep(0.01)

    thread = threading.Thread(target=call)
    thread.start()
    try:
        return RUNNER.invoke(app, [*words, "--config", str(rig.path), "--wait", "1"])
    finally:
        ended.set()
        thread.join()


def contents(rig):
    return [switch.pipeline.contents() for switch in rig.switches.values()]


@pytest.fixture
def tried(make_rig):
    """A network that held other people's entries, on which densecast has served a stream."""
    before = []

    def prepare(rig):
        Other(rig.switches[2]).furnish()
        before.extend(contents(rig))

    rig = make_rig("linear:2", [1, 2, 2], prepare)
    rig.send(rig.hosts[0])
    for viewer in rig.hosts[1:]:
        rig.join(viewer, GROUP)
    return rig, before


def test_detach_leaves_the_switches_as_they_were_before(tried):
    rig, before = tried
    rig.crash()
    result = run(rig, "detach")
    assert (result.exit_code, contents(rig)) == (0, before)
    assert "and put back 4" in result.stdout
    assert [flow.hard_timeout for flow in rig.switches[2].pipeline.flows(0)] == [3600]
    again = json.loads(run(rig, "detach", "--json").stdout)
    assert [(each["taken_out"], each["put_back"]) for each in again["switches"]] == [(0, [])] * 2


def test_detach_keeps_the_entries_of_a_switch_that_does_not_connect(tried):
    rig, before = tried
    rig.crash()
    result = run(rig, "detach", callers=lambda port: None)
    assert result.exit_code == 1
    assert "s2 did not connect" in result.stderr
    assert (run(rig, "detach").exit_code, contents(rig)) == (0, before)


@pytest.mark.parametrize("state", ["none", "another network's"])
def test_detach_empties_switches_that_its_state_does_not_know_only_by_force(tried, state):
    rig, _ = tried
    rig.crash()
    held = contents(rig)
    rig.configure(state="elsewhere.db")
    if state != "none":
        rig.start(without=rig.switches)
        rig.crash()
    result = run(rig, "detach")
    assert (result.exit_code, contents(rig)) == (1, held)
    assert "--force" in f"{result.exception} {result.stdout}"
    assert (run(rig, "detach", "--force").exit_code, contents(rig)) == (0, [{}, {}])


def test_after_detach_a_controller_can_be_master_with_generation_id_0(tried):
    rig, _ = tried
    rig.crash()
    rig.switches[2].generation = 2**63 + 5
    assert run(rig, "detach").exit_code == 0
    for switch in rig.switches.values():
        Other(switch).claim(0)


def test_detach_is_refused_while_the_controller_runs(tried):
    rig, _ = tried
    held = contents(rig)
    assert isinstance(run(rig, "detach").exception, InputError)
    assert contents(rig) == held


def test_inspect_changes_nothing_and_says_what_would_happen(make_rig):
    rig = make_rig("linear:3", [])
    rig.crash()
    Other(rig.switches[1]).flow(priority=100)
    rig.switches[2].pipeline.room["meter"] = 0
    rig.switches[3].pipeline.limits.tables = 1
    held, changes = contents(rig), rig.changes_sent()
    result = run(rig, "inspect")
    assert all(word in result.stderr for word in ("standalone", "tag=", "duplicate"))
    first, second, third = result.stdout.split("\ns")
    assert first.startswith("s1: can be used\n")
    assert "would be removed: flow table=0,priority=100,eth_type=0x0800,ipv4_src=10.0.0.1" in first
    assert second.startswith("2: can be used, with limits\n  has no meters")
    assert third.startswith("3: cannot be used\n")
    rig.configure(openflow={"foreign_entries": "keep"})
    kept = json.loads(run(rig, "inspect", "--json").stdout)["switches"][0]
    assert [len(kept[key]) for key in ("removed", "kept", "interference")] == [0, 1, 1]
    assert (result.exit_code, contents(rig), rig.changes_sent()) == (0, held, changes)


@pytest.mark.parametrize("greeting", [b"\1\0\0\x08\0\0\0\0", b"GET / HTTP/1.0\r\n\r\n", b""])
def test_a_caller_that_is_no_switch_of_ours_is_named(make_rig, greeting):
    def caller(port):
        with socket.create_connection(("127.0.0.1", port)) as connection:
            connection.sendall(greeting)
            connection.recv(8)

    result = run(make_rig("linear:2", []), "inspect", callers=caller)
    assert result.exit_code == 1
    assert "could not talk to the switch at 127.0.0.1" in result.stderr


def test_the_printed_tables_cover_every_flow_that_is_installed(tried):
    rig, _ = tried
    rows = json.loads(RUNNER.invoke(app, ["inspect", "--tables", "--json"]).stdout)["tables"]
    for flow in rig.switches[1].pipeline.flows():
        matches = [
            m
            for r in rows
            for m in r["matches"]
            if (r["table"], r["priority"]) == (flow.table, flow.priority)
        ]
        assert any(all(field in match for field in flow.match.fields) for match in matches)
