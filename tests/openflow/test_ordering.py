"""Whatever order switches act in, members see no gap, and nothing is refused."""

import random
from collections import Counter

import pytest

from tests.emulator.switch import CHANGES
from tests.rig import GROUP, ports

OTHER = "239.1.0.2"
SHORTEST = {"policy": "shortest-path"}


def act_in_random_order(rig, seed):
    """From now on, a random half of the switches is slow in each round."""
    rng, ids, exchange = random.Random(seed), list(rig.switches), rig.exchange

    def unevenly(order=None):
        busy = exchange(rng.sample(ids, len(ids) // 2))
        return busy or any(switch.inbox for switch in rig.switches.values())

    rig.exchange = unevenly


@pytest.mark.parametrize("seed", range(6))
def test_a_first_fork_and_a_first_meter_come_before_the_flow_that_uses_them(make_rig, seed):
    rig = make_rig("tree:2,3", [1, 2, 3, 4, 4], seed=seed, admission=SHORTEST)
    source, first, *others = rig.hosts
    rig.send(source)
    rig.join(first)

    def check():
        assert first.port in rig.reached(source)

    rig.after_each_message = check
    for change in (rig.join, rig.leave):
        for host in others:
            change(host)
    assert rig.refusals() == []


@pytest.mark.parametrize("seed", range(6))
def test_a_tree_that_turns_round_several_switches_leaves_no_gap(make_rig, seed):
    rig = make_rig("ring:7", [1, 2, 3, 4, 1, 2], seed=seed, admission=SHORTEST)
    source, *members, sender, sink = rig.hosts
    rig.send(source)
    for member in members:
        rig.join(member)
    assert rig.route(source) == {(1, 2), (2, 3), (3, 4)}
    act_in_random_order(rig, seed)

    def check():  # A switch that turns takes both ports for a moment, so a copy may come twice.
        assert rig.network.receivers(source, source.datagram(GROUP)).keys() == ports(*members)

    rig.after_each_message = check
    rig.unicast(sender, sink, 1_800_000)
    rig.wait(8)
    assert rig.route(source) == {(1, 7), (7, 6), (6, 5), (5, 4), (4, 3), (3, 2)}
    assert rig.refusals() == []


@pytest.mark.parametrize("seed", range(4))
def test_a_new_member_once_served_stays_served(make_rig, seed):
    rig = make_rig("fattree:4", [7, 8, 12, 15, 20], seed=seed, admission=SHORTEST)
    source, *hosts = rig.hosts
    rig.send(source)
    served = set()

    def check():
        reached = rig.reached(source)
        assert served <= reached <= ports(*hosts)
        served.update(reached)

    rig.after_each_message = check
    act_in_random_order(rig, seed)
    for host in hosts:
        rig.network.carry(host.port, host.join(GROUP))
        rig.exchange()
    rig.settle()
    assert served == ports(*hosts)


@pytest.mark.parametrize("seed", range(6))
def test_the_delete_of_an_old_flow_spares_a_new_one_with_the_same_match(make_rig, seed):
    rig = make_rig("linear:3", [1, 3], seed=seed)
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.disconnect(2)
    for flow in rig.switches[2].pipeline.flows():
        if "ipv4_src" in flow.match.fields:
            flow.cookie += 77  # As if it were left from an earlier life of the same channel.
    rig.connect(2)
    rig.settle()
    assert rig.reached(source) == ports(viewer)


def test_a_new_channel_takes_no_group_that_a_slow_switch_still_uses(make_rig):
    rig = make_rig(
        "linear:2",
        [1, 2, 2, 2, 2],
        source_timeout=3,
        openflow={"barrier_timeout": 60},
        admission=SHORTEST,
    )
    source, *viewers = rig.hosts
    rig.send(source)
    for viewer, group in zip(viewers, [GROUP, GROUP, OTHER, OTHER]):
        rig.join(viewer, group)
    old_groups = set(rig.switches[2].pipeline.groups)
    rig.streams.clear()
    while rig.ledger.channels:
        rig.now += 0.1
        rig.service.wake()
        rig.service.step()
        if rig.ledger.channels:
            rig.settle()
    rig.network.punt(source.port, source.datagram(OTHER))

    def check():
        assert rig.reached(source, GROUP) <= ports(*viewers[:2])
        assert rig.reached(source, OTHER) <= ports(*viewers[2:])

    rig.after_each_message = check
    rig.settle()
    assert rig.reached(source, OTHER) == ports(*viewers[2:])
    assert old_groups and old_groups.isdisjoint(rig.switches[2].pipeline.groups)


def test_no_switch_hears_of_a_decision_that_a_crash_would_lose(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    heard = Counter()

    def power_fails(*arguments, **keywords):
        for switch in rig.switches.values():
            heard.update(iter(switch.step, None))
        raise SystemExit

    rig.service.store.save = power_fails
    with pytest.raises(SystemExit):
        rig.join(viewer)
    assert not heard.keys() & set(CHANGES)
