import pytest

from densecast.formats.topology import Cable, Site, Topology
from densecast.openflow.pipeline import tables
from tests.rig import GROUP, ports, worth

OTHER = "239.1.0.2"


def test_cut_off_receivers_are_reattached_without_being_judged_again(make_rig):
    links = {"capacity": "2Mbit", "pricing": "hops"}
    rig = make_rig("ring:6", [1, 2], admission={"density": 0.5, "gamma": 0.5}, links=links)
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.settle()
    assert (len(rig.route(source)), rig.reached(source)) == (5, ports(viewer))


def test_the_highest_revenue_gets_the_last_room_and_the_rest_return_later(make_rig):
    capacities = [{"switch": 1, "port": 2, "capacity": "1Mbit"}]
    rig = make_rig(
        "ring:3",
        [1, 2, 2],
        admission={"policy": "shortest-path"},
        links={"capacity": "2Mbit", "ports": capacities},
        subscribers=worth(1, 1, 5),
    )
    source, poor, rich = rig.hosts
    for host, group in ((poor, GROUP), (rich, OTHER)):
        rig.send(source, group)
        rig.join(host, group)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.settle()
    assert (rig.reached(source), rig.reached(source, OTHER)) == (set(), ports(rich))
    rig.network.set_up(rig.cable(1, 2), True)
    rig.wait(2)
    assert rig.reached(source) == ports(poor)


def test_a_silent_failure_is_found_by_missed_probes(make_rig):
    rig = make_rig("ring:3", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.network.severed = {rig.cable(1, 2), rig.cable(2, 1)}
    rig.wait(7)
    assert rig.reached(source) == ports(viewer)


def test_a_dead_switch_is_routed_round(make_rig):
    rig = make_rig("ring:5", [1, 3])
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.disconnect(2)
    rig.wait(1)
    rig.network.severed = {rig.cable(*ends) for ends in ((1, 2), (2, 1), (2, 3), (3, 2))}
    rig.wait(7)
    assert rig.reached(source) == ports(viewer)


@pytest.mark.parametrize("away", [[1], [2], [3], [1, 2, 3]])
def test_switches_that_only_lost_their_controller_keep_their_receivers(make_rig, away):
    rig = make_rig("linear:3", [1, 3])
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    for switch in away:
        rig.disconnect(switch)
    rig.wait(20)
    for switch in away:
        rig.connect(switch)
    rig.wait(3)
    assert rig.reached(source) == ports(viewer)
    assert rig.service.verdicts["interrupted"] == 0


def test_a_tree_leaves_an_overloaded_link_without_a_gap_and_stays_away(make_rig):
    rig = make_rig("ring:4", [1, 2, 1, 2])
    source, viewer, sender, sink = rig.hosts
    rig.send(source)
    rig.join(viewer)
    routes = [rig.route(source)]

    def watch():
        assert viewer.port in rig.network.receivers(source, source.datagram(GROUP))

    rig.after_each_message = watch
    for rate_bps in (1_800_000, 0, 1_800_000):
        rig.unicast(sender, sink, rate_bps)
        rig.wait(8)
        routes.append(rig.route(source))
    assert routes == [{(1, 2)}] + 3 * [{(1, 4), (4, 3), (3, 2)}]


def test_a_short_burst_moves_nothing(make_rig):
    rig = make_rig("ring:4", [1, 2, 1, 2])
    source, viewer, sender, sink = rig.hosts
    rig.send(source)
    rig.join(viewer)
    for rate_bps, seconds in ((1_800_000, 1), (0, 8)):
        rig.unicast(sender, sink, rate_bps)
        rig.wait(seconds)
    assert rig.route(source) == {(1, 2)}


def test_parallel_links_count_separately(make_rig):
    pair = Topology("pair", [Site("a"), Site("b")], [Cable(1, 2), Cable(1, 2)])
    rig = make_rig(pair, [1, 2], admission={"policy": "greedy"}, links={"capacity": "1Mbit"})
    source, viewer = rig.hosts
    groups = [GROUP, OTHER, "239.1.0.3"]
    for group in groups:
        rig.send(source, group)
        rig.join(viewer, group)
    assert [bool(rig.reached(source, group)) for group in groups] == [True, True, False]


def test_members_outlast_a_long_absence_of_their_switch(make_rig):
    rig = make_rig("linear:2", [1, 2], igmp={"query_interval": 2, "query_response_interval": 1})
    source, receiver = rig.hosts
    rig.send(source)
    rig.join(receiver)
    rig.disconnect(2)
    rig.wait(8)
    rig.connect(2)
    rig.wait(1)
    assert rig.reached(source) == ports(receiver)


def test_a_tree_moves_even_where_the_table_has_no_room_for_both_flows(make_rig):
    rig = make_rig("ring:3", [1, 2])
    source, receiver = rig.hosts
    rig.send(source)
    rig.join(receiver)
    pipeline = rig.switches[2].pipeline
    pipeline.room[1] = len(pipeline.tables[1])
    rig.unicast(source, receiver, 1_500_000)
    rig.wait(8)
    assert (rig.route(source), rig.reached(source)) == ({(1, 3), (3, 2)}, ports(receiver))


def test_a_request_earns_nothing_while_it_is_interrupted(make_rig):
    rig = make_rig("linear:2", [1, 2], subscribers=worth(1, 8))
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.wait(1)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.settle()
    rig.wait(3)
    assert rig.ledger.totals(rig.now).revenue == pytest.approx(2)


def test_a_moved_tree_stays_put_for_30_seconds_though_its_new_way_fills(make_rig):
    rig = make_rig("ring:3", [1, 2, 1, 2, 3], admission={"policy": "shortest-path"})
    source, viewer, sender, near, far = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.unicast(sender, near, 1_800_000)
    rig.wait(8)
    rig.unicast(sender, near, 0)
    rig.unicast(sender, far, 1_800_000)
    rig.wait(20)
    assert rig.route(source) == {(1, 3), (3, 2)}
    rig.wait(15)
    assert rig.route(source) == {(1, 2)}


def test_a_link_that_a_switch_refused_is_still_avoided_after_a_restart(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    rig.switches[2].pipeline.room[tables.CHANNELS] = 0
    rig.join(viewer)
    refusals = len(rig.refusals())
    rig.restart()
    rig.wait(5)
    assert len(rig.refusals()) == refusals > 0
