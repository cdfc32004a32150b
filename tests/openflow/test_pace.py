"""When changes go out: to a slow switch, after a failure, and over long cables."""

import pytest

from densecast.ledger.due import repairs
from tests.rig import GROUP, ofp, ports

# The rig imports Ryu first, with its warnings hidden.
from densecast.openflow.session import Session  # isort: skip
from densecast.openflow.wire.incoming import BarrierReply  # isort: skip
from densecast.openflow.sync import trees  # isort: skip
from densecast.openflow.wire.packed import Packed  # isort: skip

SHORTEST = {"policy": "shortest-path"}


def test_a_slow_switch_is_kept_and_gets_the_dearest_channels_first(make_rig, caplog):
    groups = [f"239.1.0.{n}" for n in range(1, 201)]
    channels = [{"group": g, "rate": "10kbit", "revenue": n} for n, g in enumerate(groups, 1)]
    rig = make_rig(
        "ring:3",
        [1, 2],
        links={"capacity": "100Mbit"},
        channels=channels,
        admission=SHORTEST,
        limits={"packet_ins_per_port": 10_000, "channels_per_port": 1000, "groups_per_host": 1000},
    )
    source, viewer = rig.hosts
    for group in groups:
        rig.put(source, source.datagram(group))
        rig.join(viewer, group)
    for switch in rig.switches.values():
        switch.pipeline.limits.changes_per_second = 25

    def served():
        return [group for group in groups if rig.reached(source, group) == ports(viewer)]

    assert served() == groups
    rig.network.set_up(rig.cable(1, 2), False)
    rig.wait(10)
    assert set(groups[-60:]) <= set(served()) <= set(groups[30:])
    rig.wait(12)
    assert served() == groups
    assert "disconnected" not in caplog.text


@pytest.mark.parametrize("seed", range(3))
def test_a_failed_link_is_repaired_in_one_round_with_no_duplicate(make_rig, seed):
    rig = make_rig("ring:7", [1, 2, 3, 4], seed=seed, admission=SHORTEST)
    source, *viewers = rig.hosts
    rig.send(source)
    for viewer in viewers:
        rig.join(viewer)
    rig.after_each_message = lambda: rig.reached(source)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.exchange()
    assert rig.reached(source) == ports(*viewers)


def test_a_repair_that_a_switch_refuses_is_undone(make_rig):
    rig = make_rig("ring:4", [1, 2, 1], admission=SHORTEST)
    source, viewer, neighbour = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.join(neighbour)
    rig.switches[3].pipeline.room[1] = 0
    rig.network.set_up(rig.cable(1, 2), False)
    rig.wait(1)
    assert (rig.route(source), rig.reached(source)) == (set(), ports(neighbour))
    assert not any(link.reservations for link in rig.ledger.network.links.values())


def test_a_switch_turns_to_a_long_branch_only_when_the_stream_has_crossed_it(make_rig, monkeypatch):
    rig = make_rig("ring:3", [1, 2, 1, 2], admission=SHORTEST)
    source, viewer, sender, sink = rig.hosts
    monkeypatch.setattr(rig.engine.forwarding, "delay", lambda switch, in_port: 0.2 * (switch > 1))
    rig.send(source)
    rig.join(viewer)
    rig.unicast(sender, sink, 1_800_000)
    times = {}

    def watch():
        flows = [flow.match.fields for flow in rig.switches[2].pipeline.flows()]
        if (3, 2) in rig.route(source, GROUP):
            times.setdefault("grafted", rig.now)
        if any("ipv4_src" in f and f["in_port"] == rig.cable(2, 3).number for f in flows):
            times.setdefault("turned", rig.now)

    rig.after_each_message = watch
    rig.wait(12)
    assert 0.4 <= times["turned"] - times["grafted"] < 0.7
    assert rig.route(source) == {(1, 3), (3, 2)}


def test_dead_branches_are_cleared_away_a_few_at_a_time(make_rig, monkeypatch):
    monkeypatch.setattr(trees, "MOST_CLEARED", 1)
    monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 1)
    rig = make_rig("linear:2", [1, 2], links={"capacity": "100Mbit"})
    source, viewer = rig.hosts
    for group in [f"239.1.0.{n}" for n in range(1, 7)]:
        rig.send(source, group)
        rig.join(viewer, group)
    cleared, next_batches = [], trees.Trees.next_batches

    def counted(*arguments):
        batches = next_batches(*arguments)
        cleared.append(sum(len(batch.hops) for batch in batches if batch.switch == 2))
        return batches

    monkeypatch.setattr(trees.Trees, "next_batches", counted)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.wait(1)
    assert max(cleared) <= 2
    assert not [
        flow for flow in rig.switches[2].pipeline.flows() if "ipv4_src" in flow.match.fields
    ]


@pytest.mark.parametrize(("steps", "shrinks"), [(0, False), (20, True)])
def test_a_window_shrinks_for_a_slow_switch_and_not_for_a_busy_controller(make_rig, steps, shrinks):
    rig = make_rig("linear:1", [1])
    connection = Session(rig.datapaths[1].connection, lambda: rig.now)
    room = connection.room
    for _ in range(room // 4):
        connection.send(Packed(ofp.OFPT_FLOW_MOD))
    connection.confirm()
    barrier = BarrierReply(connection.connection.next_xid() - 1)
    rig.now += 2
    for _ in range(steps):
        connection.step()
    connection.receive(barrier)
    assert (connection.room < room) == shrinks
