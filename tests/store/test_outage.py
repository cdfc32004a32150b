"""Controllers that lose their database, each other, or both."""

import json
import logging
import os
import random
import signal
import threading
from contextlib import closing, suppress

import pytest

from densecast.inputs.errors import InputError
from densecast.inputs.locations import DatabaseUrl
from densecast.lab.processes import wait_until
from densecast.service import leader, service, standby
from densecast.simulation import replay
from densecast.store import connection, postgres
from densecast.store.connection import Connection
from densecast.store.database import DatabaseError
from densecast.web.server import create_app
from tests.emulator.channel import CHANGES, MASTER, SLAVE
from tests.orders import block, drain
from tests.postgres import name_in
from tests.rig import Datapath, Phase, ports
from tests.store.test_standby import (
    OTHER,
    differences,
    kill_the_leader,
    roles,
    take_over,
    until,
    verdicts,
)


class Way:
    """One controller's way to the server, which a test can cut: a link to the socket's folder."""

    def __init__(self, server, path):
        self._folder, self._path = server.folder, path
        self.url = server.url.replace(str(server.folder), str(path))
        self.mend()

    def cut(self, process=None):
        self._path.unlink(missing_ok=True)
        if process:
            with suppress(DatabaseError):
                process.service.store.connection.call(lambda database: database.interrupt())

    def mend(self):
        if not self._path.exists():
            self._path.symlink_to(self._folder)


@pytest.fixture
def ways(server, database_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ways")
    return Way(server, folder / "a"), Way(server, folder / "b")


@pytest.fixture
def alone(make_rig, ways, monkeypatch):
    """A leader with one viewer. The lease outlasts any pause of a busy machine."""
    monkeypatch.setattr(leader, "LEASE_SECONDS", 60)
    monkeypatch.setattr(connection, "HEARTBEAT_SECONDS", 0)
    rig = make_rig("ring:4", [1, 2, 3, 4], state=ways[0].url, admission={"policy": "greedy"})
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    yield rig
    for process in rig.others:
        process.service.close()


@pytest.fixture
def rig(alone, ways):
    """The same with a standby."""
    other = alone.start_another(state=ways[1].url, **OTHER)
    until(alone, lambda: other.service.leader)
    return alone


def ask(process, route):
    return create_app(process.service).test_client().get(route)


def alarms(process):
    return [alarm["kind"] for alarm in ask(process, "/api/v1/summary").json["alarms"]]


def test_a_leader_serves_and_repairs_without_its_database_and_saves_later(rig, server, caplog):
    caplog.set_level(logging.INFO)
    source, first, second, _ = rig.hosts
    (other,) = rig.others
    server.stop()
    try:
        until(rig, lambda: rig.service.failure and other.service.failure)
        rig.join(second)
        rig.network.set_up(rig.cable(1, 2), False)
        rig.wait(9)
        assert rig.reached(source) == ports(first, second)
        assert alarms(rig.process) == ["store_failing", "link_down"]
        assert "no_leader" not in alarms(other)
        assert [ask(rig.process, to).status_code for to in ("/leader", "/health")] == [200, 503]
    finally:
        server.start()
    until(rig, lambda: not rig.service.failure and other.service.leader)
    assert (rig.service.role, differences(rig.process, server.url)) == ("leader", [])
    assert verdicts(rig) == [*2 * ["admitted"], *2 * ["interrupted"], *2 * ["admitted"]]
    until(rig, lambda: not differences(other, server.url))
    assert replay.verify(server.url).different == 0
    assert "sw0rdfish" not in caplog.text


def test_a_standby_that_gets_the_lock_wins_and_what_was_not_saved_is_decided_again(rig, ways):
    source, first, second, _ = rig.hosts
    old = rig.process
    ways[0].cut(old)
    rig.join(second)
    assert rig.reached(source) == ports(first, second)
    rig.process, rig.others = rig.others[0], [old]
    take_over(rig)
    until(rig, lambda: old.service.role == "standby")
    assert (roles(rig.process), roles(old)) == ({MASTER}, {SLAVE})
    until(rig, lambda: verdicts(rig) == ["admitted", "admitted"])
    assert rig.reached(source) == ports(first, second)


def test_a_leader_does_not_save_over_what_another_wrote_meanwhile(rig, ways, server):
    old, other = rig.process, rig.others.pop()
    ways[0].cut(old)
    rig.join(rig.hosts[2])
    other.service.close()
    brief = rig.start_another(state=ways[1].url, **OTHER)
    brief.datapaths.clear()  # The switches never hear from it again.
    until(rig, lambda: brief.service.role == "leader")
    rig.others.pop().service.close()
    engine = rig.engine
    ways[0].mend()
    until(rig, lambda: rig.engine is not engine and rig.service.role == "leader")
    assert differences(old, server.url) == []


def test_a_leader_with_no_switch_and_no_lock_shows_as_a_standby_and_keeps_all(alone, ways):
    rig = alone
    ways[0].cut(rig.process)
    rig.join(rig.hosts[2])
    for switch in rig.switches:
        rig.disconnect(switch)
    assert ask(rig.process, "/leader").json == {"role": "standby", "leader": None}
    assert "not_serving" in alarms(rig.process)
    ways[0].mend()
    until(rig, lambda: not rig.service.failure)
    assert (rig.service.role, verdicts(rig)) == ("leader", ["admitted", "admitted"])


def watch_writers(rig):
    """Return a set that gathers the role of each connection by which a table is changed."""
    writers = set()

    def watch(switch, handle):
        def watched(channel, kind, *rest):
            handle(channel, kind, *rest)
            if kind in CHANGES:
                writers.add(channel.role)

        switch._handle = watched

    for switch in rig.switches.values():
        watch(switch, switch._handle)
    return writers


def reconnect(rig, process, switch, notices=True):
    """Have a switch connect anew. The controller may not have noticed that the old one ended."""
    old, switch = process.datapaths[switch], rig.switches[switch]
    switch.channels.remove(old.channel)
    if notices:
        process.change_state(old, Phase.CLOSED)
    process.connect(Datapath(switch, switch.open_channel()))
    return old


def test_a_deposed_leader_changes_nothing_through_a_new_connection(rig, ways):
    old, writers = rig.process, watch_writers(rig)
    ways[0].cut(old)
    rig.join(rig.hosts[2])
    rig.process = rig.others.pop()
    take_over(rig)
    rig.leave(rig.hosts[2])
    rig.wait(3)
    for switch in rig.switches:
        old.change_state(reconnect(rig, old, switch, notices=False), Phase.CLOSED)
    rig.others.append(old)
    until(rig, lambda: old.service.role == "standby")
    assert writers == {MASTER}


@pytest.mark.parametrize("seed", range(2))
def test_only_a_switchs_master_changes_it_in_a_history_of_partitions(
    rig, ways, server, monkeypatch, seed
):
    monkeypatch.setattr(standby, "YIELDING_LOOKS", 5)
    chance, writers = random.Random(seed), watch_writers(rig)
    both, (source, *viewers) = [rig.process, *rig.others], rig.hosts
    watching = {viewers[0]}
    for _ in range(25):
        way, process = chance.choice(list(zip(ways, both)))
        way.cut(process) if chance.random() < 0.4 else way.mend()
        if chance.random() < 0.3:
            switch = chance.randint(1, 4)
            rig.switches[switch].generation = None  # As after a restart.
            for each in both:
                reconnect(rig, each, switch)
        if chance.random() < 0.2:
            rig.network.set_up(rig.cable(1, 2), chance.random() < 0.5)
        watching ^= {viewer := chance.choice(viewers)}
        (rig.join if viewer in watching else rig.leave)(viewer)
        end = rig.now + chance.choice([0.1, 0.3, 1])
        until(rig, lambda end=end: rig.now >= end)
    for way in ways:
        way.mend()
    until(rig, lambda: not any(each.service.failure or not each.service.leader for each in both))
    assert sorted(each.service.role for each in both) == ["leader", "standby"]
    until(rig, lambda: rig.reached(source) == ports(*watching))
    assert writers == {MASTER}
    assert replay.verify(server.url).different == 0


def test_a_switch_with_no_roles_is_left_alone_without_the_lock(alone, ways):
    rig, (source, first, _, third) = alone, alone.hosts
    rig.switches[4].has_roles = False
    rig.wait(2)
    ways[0].cut(rig.process)
    rig.join(third)
    assert set(rig.service.fabric.sessions) == {1, 2, 3}
    ways[0].mend()
    until(rig, lambda: rig.reached(source) == ports(first, third))


def test_a_commit_that_is_answered_late_is_logged_once(alone, monkeypatch):
    rig, (source, first, second, third) = alone, alone.hosts
    query = "SELECT pg_backend_pid()"
    session = rig.service.store.connection.call(lambda database: database.value(query))
    with monkeypatch.context() as patch:
        patch.setattr(connection, "ANSWER_SECONDS", 0.1)
        os.kill(session, signal.SIGSTOP)
        try:
            rig.join(second)
            rig.join(third)
        finally:
            os.kill(session, signal.SIGCONT)
    assert rig.service.failure == "the server does not answer"
    assert rig.reached(source) == ports(first, second, third)
    until(rig, lambda: not rig.service.failure)
    assert verdicts(rig) == 3 * ["admitted"]


def test_a_commit_that_waits_for_a_replica_stops_no_leader(rig, server, monkeypatch):
    source, first, second, third = rig.hosts
    monkeypatch.setattr(postgres, "STUCK_SECONDS", 0)
    monkeypatch.setattr(connection, "ANSWER_SECONDS", 0.5)
    server.set("synchronous_standby_names", "gone")
    try:
        until(rig, lambda: rig.leave(second) or rig.join(second) or rig.service.failure)
        assert rig.reached(source) == ports(first, second)
        assert alarms(rig.process) == ["store_failing"]
        kill_the_leader(rig)  # Its session goes on waiting, with the lock.
        take_over(rig)
        rig.join(third)
        assert third.port in rig.reached(source)
    finally:
        server.set("synchronous_standby_names", "")
    until(rig, lambda: not rig.service.failure)


def test_one_that_hangs_as_it_takes_over_soon_loses_the_lock(alone, server, monkeypatch):
    rig = alone
    rig.crash()
    with closing(Connection(DatabaseUrl(server.url), "hung", lambda: None, threading)) as hung:
        with monkeypatch.context() as patch:
            patch.setattr(connection, "LEASE_SECONDS", 0.5)
            wait_until(lambda: hung.wait(hung.look()).locked, "the lock", 10)
        rig.start()
        take_over(rig)
    assert verdicts(rig) == ["admitted"]


def test_a_fault_in_taking_over_frees_the_lock_and_is_an_alarm(rig, server, monkeypatch):
    kill_the_leader(rig)
    with monkeypatch.context() as patch:
        patch.setattr(service, "Leader", type("Faulty", (), {}))
        until(rig, lambda: "no_leader" in alarms(rig.process))
        assert ask(rig.process, "/health").status_code == 503
        until(rig, lambda: server.sql("SELECT count(*) FROM pg_locks WHERE objsubid = 1") == "0")
    take_over(rig)
    assert alarms(rig.process) == []


@pytest.mark.parametrize("password", ["sw0rdfish", "wrong"])
def test_a_controller_waits_for_its_database(make_rig, ways, password):
    ways[0].cut()
    rig = make_rig("ring:4", [1, 2], state=ways[0].url.replace("sw0rdfish", password))
    until(rig, lambda: alarms(rig.process) == ["no_leader", "not_serving", "store_failing"])
    ways[0].mend()
    if password == "wrong":
        with pytest.raises(InputError, match="password authentication failed"):
            take_over(rig)
    else:
        take_over(rig)
        assert alarms(rig.process) == []


def test_a_host_that_only_reads_is_passed_over(make_rig, server):
    name = name_in(url := server.new_database())
    server.sql(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    assert "read-only" in make_rig("linear:1", [], state=url).service.failure


def test_a_standby_names_a_leader_whose_address_is_long(alone, monkeypatch):
    address = f"http://{'controller-' * 7}one.example:8080"
    with monkeypatch.context() as patch:
        patch.setattr(service, "_address_of", lambda _: address)
        alone.restart()
    take_over(alone)
    assert alone.start_another(**OTHER).service.leader == address


def test_a_standby_warns_of_other_settings_and_of_a_switch_that_it_lacks(rig, ways):
    (other,) = rig.others
    assert alarms(other) == []
    rig.reload(source_timeout=77)
    other.change_state(other.datapaths.pop(3), Phase.CLOSED)
    until(rig, lambda: alarms(other) == ["standby_differs", "standby_lacks_switch"])
    settings = rig.settings | OTHER | {"state": ways[1].url}
    rig.path.with_name("other0.yaml").write_text(json.dumps(settings))
    other.loop.reload()
    other.connect(Datapath(rig.switches[3], rig.switches[3].open_channel()))
    until(rig, lambda: alarms(other) == [])


def test_orders_given_without_the_database_are_saved_later_and_outlast_a_takeover(rig, ways):
    source, first, second, _ = rig.hosts
    rig.join(second)
    ways[0].cut(rig.process)
    ways[1].cut(rig.others[0])
    drain(rig, "s1", rig.cable(1, 2).number)
    block(rig, second.address)
    ways[0].mend()
    until(rig, lambda: not rig.service.failure)
    ways[1].mend()
    kill_the_leader(rig)
    take_over(rig)
    assert (rig.reached(source), rig.route(source)) == (ports(first), {(1, 4), (4, 3), (3, 2)})
