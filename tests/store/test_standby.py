"""Two controllers on one PostgreSQL database, and on the same emulated switches."""

import random
import time
from contextlib import suppress

import pytest

from densecast.engine import records as engine_records
from densecast.lab.processes import wait_until
from densecast.ledger import records as ledger_records
from densecast.ledger.view import Changes
from densecast.service import leader, replica
from densecast.service.state import KINDS, key_of
from densecast.simulation import replay
from densecast.store import connection, postgres
from densecast.store.backends import opened
from densecast.store.codec import decode, encode_rows
from densecast.store.database import DatabaseError
from densecast.store.schema import present_rows
from densecast.web.server import create_app
from tests.emulator.channel import MASTER, SLAVE
from tests.rig import GROUP, ports

OTHER = {"http": {"listen": "127.0.0.1:8081"}}


@pytest.fixture
def rig(make_rig, database_url, monkeypatch):
    """A leader with one viewer, and a standby. The lease outlasts any pause of a busy machine."""
    monkeypatch.setattr(leader, "LEASE_SECONDS", 60)
    rig = make_rig("ring:4", [1, 2, 3, 4], state=database_url, admission={"policy": "greedy"})
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    rig.start_another(**OTHER)
    yield rig
    for process in rig.others:
        process.service.close()


def finish_calls(process):
    """Wait for the calls to the database that a controller has begun, which take real time."""
    with suppress(DatabaseError):
        process.service.store.connection.call(id)


def until(rig, condition):
    """Let time pass until a condition holds."""

    def holds():
        for process in (rig.process, *rig.others):
            finish_calls(process)
        return rig.wait(0.1) or condition()

    wait_until(holds, "the controllers", 10)


def kill_the_leader(rig):
    rig.crash()
    for switch, datapath in rig.datapaths.items():
        rig.switches[switch].channels.remove(datapath.channel)
    rig.process = rig.others.pop()


def take_over(rig):
    until(rig, lambda: rig.service.role == "leader" and len(rig.service.fabric.sessions) == 4)
    rig.wait(0.5)


def roles(process):
    return {datapath.channel.role for datapath in process.datapaths.values()}


def verdicts(rig):
    return [decision.verdict for _, decision in rig.service.decisions(0, None, 1000)]


def test_a_standby_is_a_slave_and_shows_the_leaders_state(rig):
    (standby,) = rig.others
    client = create_app(standby.service).test_client()

    def links_shown():
        return [len(each["tree"]) for each in client.get("/api/v1/channels").json["channels"]]

    until(rig, lambda: links_shown() == [1])
    rig.join(rig.hosts[2])
    until(rig, lambda: links_shown() == [2])
    assert (roles(rig.process), roles(standby)) == ({MASTER}, {SLAVE})
    assert (rig.service.role, standby.service.role) == ("leader", "standby")
    assert standby.service.leader == rig.service.leader == "http://127.0.0.1:8080"
    assert rig.refusals() == []


def test_a_takeover_changes_no_table_and_judges_nobody_again(rig, database_url):
    source, first, second, _ = rig.hosts
    rig.join(second)
    rig.wait(2)
    sent = rig.changes_sent()
    kill_the_leader(rig)
    take_over(rig)
    rig.wait(3)
    assert (rig.changes_sent(), rig.reached(source)) == (sent, ports(first, second))
    rig.leave(first)
    assert verdicts(rig) == ["admitted", "admitted", "left"]
    assert rig.ledger.totals(rig.now).revenue == 2
    assert replay.verify(database_url)[:2] == (3, 0)


def test_the_time_spent_standing_by_counts_toward_no_timeout(rig):
    source, first, _, _ = rig.hosts
    (standby,) = rig.others
    until(rig, lambda: standby.service.engine.view.ledger.census()["admitted"])
    for _ in range(4000):
        rig.now += 0.9
        standby.service.wake()
    rig.service.wake()
    kill_the_leader(rig)
    rig.disconnect(first.port.switch)
    until(rig, lambda: rig.service.role == "leader")
    rig.wait(10)
    assert (verdicts(rig), rig.reached(source)) == (["admitted"], ports(first))


def test_a_join_that_no_leader_heard_is_served_without_a_query(rig):
    source, first, second, third = rig.hosts
    rig.silence(second, third)
    for send in (rig.join, rig.leave):  # These the old leader has dealt with.
        send(third)
    rig.leave(first)
    rig.join(first)
    before = verdicts(rig)
    kill_the_leader(rig)
    rig.join(second)
    take_over(rig)
    assert rig.reached(source) == ports(first, second)
    assert verdicts(rig) == [*before, "admitted"]


def test_a_leader_that_wakes_after_its_lease_changes_nothing_and_stands_by(rig, database_url):
    source, first, second, third = rig.hosts
    sleeper = rig.process
    sleeper.service.store.connection.renew(lease=0.05)
    rig.process = rig.others.pop()
    rig.network.carry(second.port, second.join(GROUP))
    rig.network.carry(third.port, third.join(GROUP))
    take_over(rig)
    rig.leave(third)
    rig.wait(3)
    sent, logged = rig.changes_sent(), verdicts(rig)
    rig.others.append(sleeper)
    until(rig, lambda: sleeper.service.leader == "http://127.0.0.1:8081")
    assert (sleeper.service.role, roles(sleeper)) == ("standby", {SLAVE})
    assert (rig.changes_sent(), verdicts(rig)) == (sent, logged)
    assert rig.reached(source) == ports(first, second)
    assert replay.verify(database_url).different == 0


def differences(process, url):
    """The stored records that a controller's own engine and ledger would write otherwise."""
    engine, changes = process.service.engine, []
    with opened(url) as database:
        stored = present_rows(database)
    for kind, text in stored.values():
        key = key_of(kind, decode(KINDS[kind], text))
        if kind in engine_records.KINDS and kind != "switch":  # Restoring resets some fields.
            changes.append((kind, key, engine.record(kind, key)))
    ledger = engine.view.ledger
    ids, tails = set(ledger.channels), set(ledger.network.links)
    everything = Changes([], ids, {}, set(ledger.requests()), tails, bypasses=tails, watches=ids)
    ledger.pages.saved.clear()
    changes += ledger_records.changed(ledger, everything)
    assert len(changes) > 10
    return [key for key, row in encode_rows(changes).items() if row != stored.get(key)]


@pytest.mark.parametrize("changes_kept", [200_000, 1])
def test_a_standby_follows_a_history_to_the_same_records(
    rig, database_url, monkeypatch, changes_kept
):
    monkeypatch.setattr(postgres, "CHANGES_KEPT", changes_kept)
    chance, standby = random.Random(changes_kept), rig.others.pop()
    for _ in range(12):
        for _ in range(6):
            host, group = chance.choice(rig.hosts), f"239.1.0.{chance.randint(1, 3)}"
            chance.choice([rig.join, rig.join, rig.leave, rig.send])(host, group)
        if chance.random() < 0.3:
            rig.network.set_up(rig.cable(1, 2), chance.random() < 0.5)
        rig.wait(chance.choice([0.2, 2.2]))
        for _ in range(3):
            standby.loop.step()
            finish_calls(standby)
        assert differences(standby, database_url) == []
        assert standby.service.engine.view.ledger.census() == rig.ledger.census()
    rig.others.append(standby)


def test_a_standby_follows_joins_and_leaves_without_building_its_state_anew(rig, database_url):
    (standby,) = rig.others
    until(rig, lambda: standby.service.leader)
    engine = standby.service.engine
    rig.send(rig.hosts[3], "239.1.0.2")
    rig.join(rig.hosts[2])
    rig.leave(rig.hosts[1])
    rig.wait(3)
    until(rig, lambda: not differences(standby, database_url))
    assert standby.service.engine is engine


def test_a_leader_keeps_its_lock_through_a_batch_that_outlasts_its_lease(rig, monkeypatch):
    monkeypatch.setattr(connection, "HEARTBEAT_SECONDS", 0.05)
    rig.service.store.connection.usual_lease = 1.5
    rig.service.store.connection.renew()
    monkeypatch.setattr(rig.service.roles, "receive", lambda *_: time.sleep(0.1))
    rig.process.loop.dispatch(20 * [(None, None)])
    assert rig.service.role == "leader"


def test_a_standby_that_is_out_of_step_takes_over_on_what_is_stored(rig, monkeypatch):
    source, first, second, _ = rig.hosts
    (standby,) = rig.others
    monkeypatch.setattr(replica, "RECORDS_FOR_A_LOOK", 0.001)  # As if the state were very large.
    standby.service.reload()  # It builds its state anew, and will not do so again for long.
    until(rig, lambda: standby.service.engine.view.config is standby.service._config)
    standby.service.reload()
    rig.join(second)
    kill_the_leader(rig)
    take_over(rig)
    assert rig.reached(source) == ports(first, second)
    assert verdicts(rig) == ["admitted", "admitted"]
    assert rig.ledger.census()["admitted"] == 2


def test_hourly_sums_and_a_cost_that_was_set_survive_a_takeover(
    make_rig, database_url, monkeypatch
):
    monkeypatch.setattr(leader, "LEASE_SECONDS", 60)
    links = {"capacity": "2Mbit", "pricing": "cost", "cost": 0.1}
    admission = {"policy": "greedy", "accounts": "hourly"}
    rig = make_rig("linear:4", [1, 2], state=database_url, admission=admission, links=links)
    rig.start_another(**OTHER)
    rig.engine.set_cost(rig.cable(1, 2), 7200)
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    (request,) = rig.ledger.requests()
    rig.wait(2)
    kill_the_leader(rig)
    take_over(rig)
    totals, seconds = rig.ledger.totals(rig.now), rig.now - request.arrived
    assert (totals.revenue, totals.cost) == pytest.approx((seconds / 3600, 2 * seconds))
