"""Protected channels outlast the failure of a link, whatever the controller is doing."""

from itertools import permutations

import pytest

from densecast.openflow.pipeline import tables
from densecast.views.alarms import alarms
from densecast.views.explanation import explain
from densecast.web.parts import parts_of
from tests.emulator.pipeline import ALL
from tests.openflow.test_lesser import UNKNOWN_ERROR, lesser
from tests.rig import GROUP, GROUP6, ports

OTHER = "239.2.0.1"
CHANNELS = [
    {"group": "239.1.0.0/16", "rate": "1Mbit", "protect": True},
    {"group": "ff05::/16", "rate": "1Mbit", "protect": True},
    {"group": OTHER, "rate": "1Mbit"},
]
SETTINGS = {"channels": CHANNELS, "links": {"capacity": "10Mbit"}}


def watch(rig, group=GROUP):
    source, *viewers = rig.hosts
    rig.send(source, group)
    for viewer in viewers:
        rig.join(viewer, group)


def assert_served(rig, group=GROUP):
    """Each viewer gets the very frame that was sent, once."""
    source, *viewers = rig.hosts
    frame = source.datagram(group)
    assert sorted(rig.network.deliveries(source, frame)) == sorted((v.port, frame) for v in viewers)


def assert_outlasts_each_failure(rig, group=GROUP):
    for port in rig.network.peers:
        with rig.unseen_failure(port):
            assert_served(rig, group)


def allow_no_gap(rig):
    """From now on each viewer must get the stream after every message.

    A switch that turns takes both ways for a moment, so a copy may come twice.
    """
    source, *viewers = rig.hosts

    def check():
        assert rig.network.receivers(source, source.datagram(GROUP)).keys() == ports(*viewers)

    rig.after_each_message = check
    check()


def gaps(rig):
    """What `explain` says is not protected on the first viewer's path. The alarm must agree."""
    (facts,) = explain(rig.engine.view, rig.hosts[1].address, GROUP)["requests"]
    kinds = [alarm.kind for alarm in alarms(parts_of(rig.service))]
    assert (facts["status"], "channel_unprotected" in kinds) == (
        "admitted",
        bool(facts["unprotected"]),
    )
    return "; ".join(facts["unprotected"])


def leave_room(rig, switch, flows):
    pipeline = rig.switches[switch].pipeline
    pipeline.room[tables.CHANNELS] = len(pipeline.tables[tables.CHANNELS]) + flows


@pytest.mark.parametrize("group", [GROUP, GROUP6])
@pytest.mark.parametrize(
    ("topology", "at"), [("ring:5", [1, 2, 3, 3, 4, 5]), ("fattree:4", [7, 8, 12, 15, 20])]
)
def test_any_one_link_may_fail(make_rig, topology, at, group):
    rig = make_rig(topology, at, **SETTINGS)
    watch(rig, group)
    assert_outlasts_each_failure(rig, group)
    assert rig.refusals() == []


def test_a_channel_in_a_vlan_is_protected_on_switches_that_allow_one_output(make_rig):
    def prepare(rig):
        for switch in rig.switches.values():
            switch.pipeline.limits.most_outputs = 1

    members = [{"switch": switch, "port": 3} for switch in (1, 2, 3)]
    vlans = [{"id": 10, "untagged": members}]
    rig = make_rig("ring:4", [1, 2, 3], prepare, vlans=vlans, **SETTINGS)
    watch(rig)
    assert_outlasts_each_failure(rig)


@pytest.mark.parametrize("seed", range(4))
def test_the_controller_repairs_and_protects_again_with_no_gap(make_rig, seed):
    rig = make_rig("fattree:4", [7, 8, 12, 15], seed=seed, **SETTINGS)
    watch(rig)
    route = sorted(rig.route(rig.hosts[0]))
    failed = route[seed % len(route)]
    rig.network.set_up(rig.cable(*failed), False)
    allow_no_gap(rig)
    rig.wait(1)
    rig.network.set_up(rig.cable(*failed), True)
    rig.wait(3)
    assert_outlasts_each_failure(rig)


def test_a_frame_still_on_a_bypass_that_has_been_taken_up_reaches_no_viewer(make_rig):
    rig = make_rig("ring:4", [1, 2, 4], **SETTINGS)
    watch(rig)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.wait(1)
    assert not rig.ledger.bypasses()
    labelled = bytes.fromhex("070102030405") + rig.hosts[0].datagram(GROUP)[6:]
    assert not rig.network.carry(rig.cable(4, 1), labelled)


def test_a_restart_changes_no_entry(make_rig):
    rig = make_rig("ring:4", [1, 2, 3, 4], **SETTINGS)
    watch(rig)
    rig.wait(3)
    before = [switch.pipeline.contents() for switch in rig.switches.values()]
    rig.after_each_message = lambda: assert_outlasts_each_failure(rig)
    rig.restart()
    rig.wait(3)
    assert [switch.pipeline.contents() for switch in rig.switches.values()] == before


def test_channels_share_a_bypass_and_an_unprotected_one_adds_only_its_own_flows(make_rig):
    rig = make_rig("ring:4", [1, 2], **SETTINGS)
    for host in rig.hosts:
        rig.put(host, host.broadcast())

    def held():
        pipelines = [switch.pipeline for switch in rig.switches.values()]
        return sum(len(p.flows()) for p in pipelines), sum(len(p.groups) for p in pipelines)

    flows, groups = held()
    watch(rig, OTHER)
    assert held() == (flows + 2, groups)
    watch(rig)
    with_one = held()
    watch(rig, "239.1.0.2")
    assert held() == (with_one[0] + 3, 1)
    for group in (GROUP, "239.1.0.2"):
        rig.leave(rig.hosts[1], group)
    rig.wait(3)
    assert held() == (flows + 4, groups)


def test_a_switch_without_such_groups_still_serves_its_viewers(make_rig):
    def prepare(rig):
        rig.switches[1].pipeline.group_types = {ALL}

    rig = make_rig("ring:4", [1, 2], prepare, **SETTINGS)
    watch(rig)
    assert_served(rig)
    (channel,) = rig.ledger.channels.values()
    assert list(rig.ledger.unprotected(channel).values()) == ["no failover"]


def test_a_bypass_through_a_switch_that_is_away_stays_until_it_can_be_replaced(make_rig):
    rig = make_rig("ring:4", [1, 2, 2], **SETTINGS)
    source, viewer, latecomer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.disconnect(4)
    assert gaps(rig) == ""
    rig.network.set_up(rig.cable(1, 2), False)
    assert rig.received_bps(3)[source, GROUP, viewer.port] == pytest.approx(1e6)
    assert "is on its way round" in gaps(rig)
    assert rig.ledger.network.links[rig.cable(4, 3)].reserved_bps == 1e6
    rig.join(latecomer)
    allow_no_gap(rig)
    rig.restart(without=[4])
    rig.wait(2)
    rig.connect(4)
    rig.wait(2)
    assert not rig.ledger.bypasses()
    assert_served(rig)


@pytest.mark.parametrize("silently", [False, True])
def test_a_link_that_returns_takes_its_stream_back_and_keeps_its_bypass(make_rig, silently):
    vlans = [{"id": 10, "untagged": [{"switch": switch, "port": 3} for switch in (1, 2)]}]
    rig = make_rig("ring:4", [1, 2], vlans=vlans, **SETTINGS)
    watch(rig)
    rig.disconnect(4)
    if silently:
        rig.network.severed = {rig.cable(1, 2), rig.cable(2, 1)}
    else:
        rig.network.set_up(rig.cable(1, 2), False)
    rig.wait(7)
    assert_served(rig)
    rig.network.severed = set()
    rig.network.set_up(rig.cable(1, 2), True)
    assert_served(rig)
    rig.wait(3)
    assert (rig.route(rig.hosts[0]), gaps(rig)) == ({(1, 2)}, "")
    assert_outlasts_each_failure(rig)


@pytest.mark.parametrize("stalled", [1, 2, 4])
def test_a_repair_that_a_switch_never_confirms_leaves_the_stream_on_its_bypass(make_rig, stalled):
    rig = make_rig("ring:4", [1, 2], **SETTINGS)
    watch(rig)
    rig.network.set_up(rig.cable(1, 2), False)
    allow_no_gap(rig)
    with rig.stalled(stalled):
        rig.wait(12)
    assert stalled not in rig.service.fabric.sessions
    rig.connect(stalled)
    rig.wait(3)
    assert not rig.ledger.bypasses()


def test_a_repair_that_a_switch_refuses_leaves_the_stream_on_its_bypass(make_rig):
    rig = make_rig("ring:4", [1, 2], **SETTINGS)
    watch(rig)
    leave_room(rig, 4, 0)
    rig.network.set_up(rig.cable(1, 2), False)
    allow_no_gap(rig)
    rig.wait(2)
    assert "is on its way round" in gaps(rig)
    rig.switches[4].pipeline.room.clear()
    rig.wait(32)
    assert not rig.ledger.bypasses()


@pytest.mark.parametrize("order", list(permutations(range(1, 5)))[::3])
@pytest.mark.parametrize("pause", [0, 1.5])
def test_a_controller_that_starts_after_a_failure_causes_no_gap(make_rig, order, pause):
    rig = make_rig("ring:4", [1, 2], **SETTINGS)
    watch(rig)
    rig.crash()
    rig.network.set_up(rig.cable(1, 2), False)
    allow_no_gap(rig)
    rig.start(without=order)
    for switch in order:
        rig.connect(switch)
        rig.wait(pause)
    rig.wait(2)
    assert not rig.ledger.bypasses()
    assert [decision for decision in rig.service.verdicts if decision != "moved"] == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("at", "switch", "flows"),
    [([1, 2], 2, 1), ([1, 2], 4, 0), ([1, 3], 3, 1), ([1, 2], 1, None)],
    ids=["at the end", "on the way", "at the end and on the way", "no group"],
)
def test_a_bypass_that_a_switch_has_no_room_for_is_an_alarm_until_it_has(
    make_rig, caplog, at, switch, flows, seed
):
    rig = make_rig("ring:4", at, seed=seed, **SETTINGS)
    pipeline = rig.switches[switch].pipeline
    if flows is None:
        pipeline.room["group"] = len(pipeline.groups)
    else:
        leave_room(rig, switch, flows)
    watch(rig)
    allow_no_gap(rig)
    caplog.clear()
    rig.wait(8)
    assert f"s{switch} has no flow or group to spare" in gaps(rig)
    assert (caplog.text, rig.service.fabric.settled) == ("", True)
    pipeline.room.clear()
    rig.wait(8)
    assert gaps(rig) == ""
    assert_outlasts_each_failure(rig)


def test_a_switch_that_takes_failover_groups_but_no_flow_to_one_still_serves(make_rig):
    rig = make_rig("ring:4", [1, 2], lesser(1, lacks=["group"], error=UNKNOWN_ERROR), **SETTINGS)
    watch(rig)
    assert_served(rig)
    assert "s1 has no flow or group" in gaps(rig)


def test_a_bypass_gives_way_in_a_full_table_to_another_channels_viewer(make_rig):
    rig = make_rig("ring:4", [1, 2, 4], **SETTINGS)
    source, viewer, other = rig.hosts
    rig.send(source)
    rig.join(viewer)
    leave_room(rig, 4, 0)
    rig.send(source, OTHER)
    rig.join(other, OTHER)
    assert (rig.reached(source), rig.reached(source, OTHER)) == (ports(viewer), ports(other))
    assert "s4 has no flow" in gaps(rig)


def test_a_viewer_whose_bypass_was_refused_is_not_said_to_be_served_after_the_failure(make_rig):
    rig = make_rig("ring:4", [1, 2], **SETTINGS)
    leave_room(rig, 4, 0)
    watch(rig)
    rig.disconnect(3)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.wait(1)
    assert (rig.reached(rig.hosts[0]), rig.ledger.census()["interrupted"]) == (set(), 1)
    rig.network.set_up(rig.cable(1, 2), True)
    rig.wait(2)
    assert_served(rig)


@pytest.mark.parametrize(("viewer", "has_gap"), [(2, True), (3, False)])
def test_bounds_that_a_failure_would_break_are_an_alarm_and_cut_nobody_off(
    make_rig, viewer, has_gap
):
    channels = [{**CHANNELS[0], "max_hops": 2}]
    rig = make_rig("ring:4", [1, viewer], **{**SETTINGS, "channels": channels})
    watch(rig)
    assert ("max_hops" in gaps(rig)) == has_gap
    rig.network.set_up(rig.cable(*min(rig.route(rig.hosts[0]))), False)
    allow_no_gap(rig)
    rig.wait(3)
    assert bool(rig.ledger.bypasses()) == has_gap


def test_a_reload_leaves_no_flow_of_an_old_bypass(make_rig):
    rig = make_rig("ring:4", [1, 2], **SETTINGS)
    watch(rig)
    rig.restart(without=[1, 2])
    rig.reload(channels=[{**entry, "protect": False} for entry in CHANNELS])
    assert tables.BYPASS.priority not in [f.priority for f in rig.switches[4].pipeline.flows(1)]


def test_any_tree_stays_as_it_is_if_a_switch_never_confirms_its_move(make_rig):
    rig = make_rig("ring:4", [1, 2, 1, 2], links={"capacity": "2Mbit"})
    source, viewer, sender, sink = rig.hosts
    rig.send(source)
    rig.join(viewer)
    with rig.stalled(4):
        rig.unicast(sender, sink, 3_000_000)
        rig.wait(20)
    assert (4 in rig.service.fabric.sessions, rig.service.verdicts["moved"]) == (False, 2)
    assert rig.reached(source) == ports(viewer)


def test_a_stream_on_a_bypass_is_no_other_traffic_and_a_flood_leaves_it_room(make_rig):
    channels = [{**CHANNELS[0], "max_hops": 1}]
    rig = make_rig("ring:4", [1, 2, 4, 3], channels=channels)
    source, viewer, sender, sink = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.wait(5)
    assert rig.ledger.network.links[rig.cable(4, 3)].other_bps == 0
    rig.unicast(sender, sink, 5_000_000)
    rates = rig.received_bps(4)
    assert rates[source, GROUP, viewer.port] == pytest.approx(1e6)
    assert 0 < rates[sender, sink.address, sink.port] < 1e6
