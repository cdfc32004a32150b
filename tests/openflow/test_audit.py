"""Somebody else changes a switch's tables."""

import random
import struct

import pytest

from densecast.openflow.pipeline.tables import CHANNELS
from densecast.openflow.sync import audit
from tests.emulator.switch import BARRIER, Switch
from tests.rig import GROUP, GROUP6, ports

GROUP_DUMP = 7
CHANGED = "had its tables changed by someone else"


def channel_flow(pipeline):
    table = pipeline.tables[CHANNELS]
    return next((key, flow) for key, flow in table.items() if flow.cookie % 2**32)


def empty_the_flows_actions(switch):
    channel_flow(switch.pipeline)[1].instructions = b""


def delete_one_flow(switch):
    del switch.pipeline.tables[CHANNELS][channel_flow(switch.pipeline)[0]]


def empty_the_group(switch):
    (id,) = switch.pipeline.groups
    switch.pipeline.group_mod(struct.pack("!H2xI", 1, id))


def slow_the_meter(switch):
    id = channel_flow(switch.pipeline)[1].effects.meter
    switch.pipeline.meter_mod(struct.pack("!HHIHHII4x", 1, 13, id, 1, 16, 1, 1), switch.now)


def add_a_flow_that_drops_everything(switch):
    switch.pipeline.flow_mod(struct.pack("!22xH16xHH4x", 999, 1, 4), switch.now)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda switch: switch.delete_flows(), "flows missing"),
        (lambda switch: switch.delete_groups(), "(1 flow missing, 1 group missing)"),
        (lambda switch: switch.delete_meters(), "meters missing"),
        (delete_one_flow, "(1 flow missing)"),
        (empty_the_flows_actions, "(1 flow altered)"),
        (empty_the_group, "(1 group altered)"),
        (slow_the_meter, "(1 meter altered)"),
        (add_a_flow_that_drops_everything, "(1 flow added)"),
    ],
)
def test_a_change_is_logged_and_undone_and_nobody_is_interrupted(make_rig, caplog, change, words):
    rig = make_rig("linear:2", [1, 1, 2])
    source, *viewers = rig.hosts
    rig.send(source)
    for viewer in viewers:
        rig.join(viewer)
    rig.wait(audit.INTERVAL_SECONDS)  # So that an audit has found all in order.
    switch = rig.switches[1]
    flows = {key for table in switch.pipeline.tables.values() for key in table}
    change(switch)
    rig.wait(2 * audit.INTERVAL_SECONDS + 0.5)
    (line,) = [line for line in caplog.messages if CHANGED in line]
    assert line.startswith("s1 ")
    assert words in line
    assert {key for table in switch.pipeline.tables.values() for key in table} == flows
    assert rig.service.verdicts["interrupted"] == 0
    rig.network.arrived.clear()
    rig.wait(1)
    arrived = [rig.network.arrived[viewer.port, source.datagram(GROUP)] for viewer in viewers]
    assert arrived == [100, 100]


def test_a_switch_that_stops_passing_probes_is_audited_out_of_turn(make_rig, monkeypatch):
    monkeypatch.setattr(audit, "INTERVAL_SECONDS", 1000)
    rig = make_rig("linear:3", [1, 3])
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.switches[2].delete_flows()
    rig.wait(3)
    assert rig.reached(source) == ports(viewer)


@pytest.mark.parametrize(
    "change",
    [delete_one_flow, Switch.delete_groups, Switch.delete_meters, add_a_flow_that_drops_everything],
)
def test_in_a_network_too_large_to_dump_a_count_shows_a_change(make_rig, monkeypatch, change):
    monkeypatch.setattr(audit, "ENTRIES_A_SECOND", 0.001)
    rig = make_rig("linear:2", [1, 1, 2])
    source, *viewers = rig.hosts
    rig.send(source)
    for viewer in viewers:
        rig.join(viewer)
    rig.wait(audit.INTERVAL_SECONDS)
    flows = rig.switches[1].pipeline.flows()
    change(rig.switches[1])
    rig.wait(audit.INTERVAL_SECONDS + 0.5)
    assert len(rig.switches[1].pipeline.flows()) == len(flows)
    assert rig.reached(source) == ports(*viewers)


def test_a_join_that_was_lost_with_the_flows_is_served(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    rig.wait(3)
    rig.switches[2].delete_flows()
    rig.join(viewer)
    rig.wait(8)
    assert rig.reached(source) == ports(viewer)


@pytest.mark.parametrize("seed", range(3))
def test_our_own_changes_are_never_taken_for_anothers(make_rig, caplog, monkeypatch, seed):
    monkeypatch.setattr(audit, "INTERVAL_SECONDS", 0.05)
    rng = random.Random(seed)
    rig = make_rig("ring:4", [1, 2, 3, 3, 4], seed=seed)
    source, *hosts = rig.hosts
    rig.send(source)
    rig.send(source, GROUP6)
    rig.switches[4].pipeline.room[CHANNELS] = 0
    for _ in range(60):
        host, group = rng.choice(hosts), rng.choice([GROUP, GROUP6])
        rig.now += 0.1
        rig.service.wake()
        rig.service.step()
        rig.network.carry(host.port, rng.choice([host.join, host.leave])(group))
        rig.exchange(rng.sample(list(rig.switches), 3))
    assert CHANGED not in caplog.text


def test_a_change_is_found_at_a_switch_that_is_never_at_rest(make_rig, caplog):
    rig = make_rig("linear:2", [1, 2, 2])
    source, viewer, zapper = rig.hosts
    for group in (GROUP, GROUP6):
        rig.send(source, group)
    rig.join(viewer)
    delete_one_flow(rig.switches[2])
    for step in range(60):
        rig.now += 0.1
        rig.network.carry(zapper.port, (zapper.join, zapper.leave)[step % 2](GROUP6))
        rig.exchange([1])
        rig.service.step()
        rig.exchange()
    assert rig.reached(source) == ports(viewer)


def test_an_idle_audit_keeps_to_its_budget_and_changes_nothing(make_rig, monkeypatch):
    monkeypatch.setattr(audit, "ENTRIES_A_SECOND", 100)
    rig = make_rig("ring:12", [], links={"capacity": "2Mbit", "poll_interval": 1000})
    rig.wait(3)

    def dumps():
        return sum(switch.asked[GROUP_DUMP] for switch in rig.switches.values())

    before, barriers, changes = dumps(), rig.heard(BARRIER), rig.changes_sent()
    rig.wait(5)
    audits = dumps() - before
    entries = len(rig.switches[1].pipeline.contents()) + audit.LEAST_ENTRIES
    assert 2 <= audits <= 1 + 5 * 100 / entries < len(rig.switches) / 2
    assert (rig.heard(BARRIER), rig.changes_sent()) == (barriers, changes)


def test_a_switch_with_no_groups_or_meters_is_not_asked_for_them(make_rig):
    def prepare(rig):
        rig.switches[1].pipeline.room = {"group": 0, "meter": 0}
        rig.switches[1].refused_statistics = {7, 10}

    rig = make_rig("linear:2", [1, 2], prepare)
    errors, contents = rig.dropped["switch_error"], rig.switches[1].pipeline.contents()
    rig.wait(6)
    assert rig.dropped["switch_error"] == errors
    rig.switches[1].delete_flows()
    rig.wait(3)
    assert rig.switches[1].pipeline.contents() == contents


def test_a_meter_that_is_changed_just_after_it_was_deleted_is_not_given_up(make_rig):
    rig = make_rig("linear:2", [1, 2, 1, 2], links={"capacity": "5Mbit"})
    source, viewer, server, client = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.unicast(server, client, 9_000_000)
    rig.wait(5)
    rig.switches[1].delete_meters()
    rig.reload(links={"capacity": "4Mbit"})
    rig.wait(10)
    assert 3_000_000 < sum(rig.received_bps(2).values()) <= 4_000_000
