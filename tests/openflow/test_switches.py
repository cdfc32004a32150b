"""Switches as they really are."""

import random
import struct

import pytest

from densecast.openflow.fabric import Fabric
from densecast.openflow.pipeline.tables import CHANNELS, PUNT
from tests.emulator.switch import BARRIER, Switch
from tests.rig import GROUP, Datapath, ports


def every_switch(**attributes):
    return lambda rig: [vars(switch).update(attributes) for switch in rig.switches.values()]


@pytest.mark.parametrize("seed", range(4))
def test_members_see_no_gap_or_duplicate_in_whatever_order_switches_act(make_rig, seed):
    rng = random.Random(seed)
    rig = make_rig("fattree:4", rng.sample(range(1, 21), 9), admission={"policy": "greedy"})
    source, *hosts = rig.hosts
    rig.send(source)
    steady, joined = set(), set()

    def watch():
        assert rig.reached(source) >= ports(*steady)

    rig.after_each_message = watch
    for _ in range(40):
        for host in rng.sample(hosts, 3):
            steady.discard(host)
            joined ^= {host}
            frame = host.join if host in joined else host.leave
            rig.network.carry(host.port, frame("239.1.0.1"))
            rig.exchange(rng.sample(list(rig.switches), 10))
        rig.settle(rng.sample(list(rig.switches), 20))
        steady |= joined
        assert rig.reached(source) == ports(*joined)


def test_after_the_last_leave_only_the_drop_remains(make_rig):
    rig = make_rig("tree:2,3", [2, 3, 4, 4])
    source, *viewers = rig.hosts
    rig.send(source)
    for viewer in viewers:
        rig.put(viewer, viewer.broadcast())
    before = [switch.pipeline.contents() for switch in rig.switches.values()]
    for viewer in viewers:
        rig.join(viewer)
    assert [bool(switch.pipeline.groups) for switch in rig.switches.values()] == [1, 0, 0, 1]
    for viewer in viewers:
        rig.leave(viewer)
    rig.wait(2.5)  # Limits on other traffic loosen a poll later.
    assert [switch.pipeline.contents() for switch in rig.switches.values()] == before
    assert not rig.route(source)


def test_a_switch_with_no_groups_or_meters_works_and_is_named_once(make_rig, caplog):
    def prepare(rig):
        rig.switches[1].pipeline.room = {"group": 0, "meter": 0}

    rig = make_rig("linear:2", [1, 1, 2], prepare)
    source, *viewers = rig.hosts
    rig.send(source)
    rig.disconnect(1)
    rig.connect(1)
    rig.settle()
    for viewer in viewers:
        rig.join(viewer)
    assert rig.reached(source) == ports(*viewers)
    assert caplog.text.count("s1 has no ALL groups") == caplog.text.count("s1 has no meters") == 1


def test_a_full_table_undoes_the_branch_and_another_is_found(make_rig):
    rig = make_rig("ring:5", [1, 3])
    source, viewer = rig.hosts
    rig.send(source)
    rig.switches[2].pipeline.room[CHANNELS] = 0
    before = rig.switches[2].pipeline.contents()
    rig.join(viewer)
    assert rig.route(source) == {(1, 5), (5, 4), (4, 3)}
    rig.wait(2.5)
    assert rig.switches[2].pipeline.contents() == before


def test_with_no_way_round_a_full_table_the_receiver_returns_once_there_is_room(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    rig.switches[2].pipeline.room[CHANNELS] = 0
    rig.join(viewer)
    assert (rig.route(source), rig.ledger.totals(rig.now + 1).revenue) == (set(), 0)
    rig.switches[2].pipeline.room.clear()
    rig.wait(32)
    assert rig.reached(source) == ports(viewer)


def test_a_full_table_at_a_new_source_leaves_no_flows_in_the_other_switches(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.join(viewer)
    rig.switches[1].pipeline.room[CHANNELS] = 0
    flows = rig.switches[2].pipeline.tables[CHANNELS]
    before = len(flows)
    rig.send(source)
    rig.wait(1)
    assert len(flows) == before


def test_in_a_full_table_a_channel_takes_the_room_of_the_one_that_it_displaces(make_rig):
    urgent = "239.1.0.2"
    channels = [
        {"group": GROUP, "rate": "2Mbit"},
        {"group": urgent, "rate": "2Mbit", "priority": 1},
    ]
    rig = make_rig("linear:2", [1, 2], channels=channels, admission={"policy": "greedy"})
    source, viewer = rig.hosts
    for group in (GROUP, urgent):
        rig.send(source, group, 2_000_000)
    rig.wait(3)
    rig.join(viewer)
    pipeline = rig.switches[2].pipeline
    pipeline.room[CHANNELS] = len(pipeline.tables[CHANNELS])
    rig.join(viewer, urgent)
    assert (rig.reached(source), rig.reached(source, urgent)) == (set(), ports(viewer))


def test_a_reconnecting_switch_is_read_in_parts_and_only_differences_are_sent(make_rig):
    rig = make_rig("linear:2", [1, 2, 2], every_switch(entries_per_reply=2))
    source, *viewers = rig.hosts
    rig.send(source)
    for viewer in viewers:
        rig.join(viewer)
    pipeline, sent = rig.switches[2].pipeline, rig.changes_sent()
    wanted = pipeline.contents()
    rig.disconnect(2)
    flow = pipeline.tables[PUNT].pop(min(pipeline.tables[PUNT]))
    flow.table, flow.priority = 9, 7
    pipeline.tables[9] = {(7, flow.match): flow}
    rig.connect(2)
    rig.settle()
    assert (pipeline.contents(), rig.changes_sent() - sent) == (wanted, 2)


@pytest.mark.parametrize(
    "counter", [lambda octets: octets % 2**19, lambda octets: None], ids=["wrapping", "unsupported"]
)
def test_odd_counters_invent_no_load_and_end_no_channel(make_rig, counter):
    rig = make_rig("linear:2", [1, 2], every_switch(counter=counter), source_timeout=4)
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    for _ in range(15):
        rig.wait(1)
        assert [link.other_bps for link in rig.ledger.network.links.values()] == [0, 0]
    assert rig.ledger.settled.requests == 1
    assert rig.reached(source) == ports(viewer)


def test_an_unanswered_barrier_closes_the_connection_and_holds_up_nobody_else(make_rig, caplog):
    rig = make_rig("tree:2,2", [1, 2, 3])
    source, stuck, viewer = rig.hosts
    rig.send(source)
    rig.switches[2].ignored.add(BARRIER)
    rig.join(stuck)
    rig.join(viewer)
    rig.wait(6)
    assert viewer.port in rig.reached(source)
    assert rig.datapaths[2].closed
    assert "s2 did not answer a barrier" in caplog.text
    rig.switches[2].ignored.clear()
    rig.connect(2)
    rig.wait(1)
    assert rig.reached(source) == ports(stuck, viewer)


def test_a_second_switch_with_the_same_id_is_turned_away(make_rig, caplog):
    rig = make_rig("linear:2", [1, 2])
    twin = Datapath(Switch(2, None))
    rig.dispatch(Fabric.connected, twin.connection)
    rig.wait(2)
    assert (twin.closed, rig.datapaths[2].closed) == (True, False)
    assert "refused another with its id" in caplog.text


def test_a_switch_takes_over_from_its_own_dead_connection(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.datapaths[2].send = lambda data: None
    rig.connect(2)
    rig.wait(2)
    rig.send(source)
    rig.join(viewer)
    assert rig.reached(source) == ports(viewer)


def test_a_port_added_later_serves_its_host(make_rig):
    rig = make_rig("linear:2", [1])
    viewer = rig.network.add_host(rig.network.add_port(2))
    rig.send(rig.hosts[0])
    rig.network.set_up(viewer.port, True)
    rig.wait(1)
    rig.join(viewer)
    assert rig.reached(rig.hosts[0]) == ports(viewer)


def test_capacity_is_the_ports_speed_and_a_speed_of_0_is_named(make_rig, caplog):
    def prepare(rig):
        rig.switches[1].ports[1].speed_kbps = 0

    rig = make_rig("linear:2", [], prepare, links={})
    capacities = {tail.switch: k.capacity_bps for tail, k in rig.ledger.network.links.items()}
    assert capacities == {1: 10**8, 2: 10**10}
    assert "s1 port 1 reports no speed" in caplog.text


def test_a_controller_that_falls_behind_blames_no_link_and_no_switch(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, receiver = rig.hosts
    rig.send(source)
    backlog = rig.datapaths[2]
    rig.network.punt(receiver.port, receiver.join(GROUP))
    for _ in range(100):  # For ten seconds, one message from s2 is read in each step.
        for _ in range(5):
            rig.network.punt(receiver.port, receiver.leave("239.9.9.9"))
        rig.deliver(next(backlog.messages()))
        rig.now += 0.1
        rig.service.wake()
        rig.service.step()
        for switch in rig.switches.values():
            while switch.step() is not None:
                pass
        for message in rig.datapaths[1].messages():
            rig.deliver(message)
    assert (backlog.closed, len(rig.ledger.network.links)) == (False, 2)
    rig.settle()
    assert rig.reached(source) == ports(receiver)


@pytest.mark.parametrize(
    "field", ["00013a0140", "00013401 01", "00013502 0101"], ids=["nw_ttl", "ip_frag", "masked"]
)
def test_a_stale_flow_with_one_of_open_vswitchs_own_fields_is_deleted(make_rig, field):
    rig = make_rig("linear:2", [1, 2])
    pipeline = rig.switches[2].pipeline
    wanted = pipeline.contents()
    rig.disconnect(2)
    fields = bytes.fromhex("80000a020800" + field)
    match = (struct.pack("!HH", 1, 4 + len(fields)) + fields).ljust(16, b"\0")
    pipeline.flow_mod(struct.pack("!22xH16x", 900) + match)
    assert pipeline.contents() != wanted
    rig.connect(2)
    rig.settle()
    assert (pipeline.contents(), rig.refusals()) == (wanted, [])
