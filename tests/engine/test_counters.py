"""Switches whose counters are late or partial, and how often each switch is read."""

from collections import Counter

import pytest

from densecast.engine import timers
from tests.rig import GROUP, ports

OTHER = "239.1.0.2"
DECLARED = [{"group": "239.1.0.0/16", "rate": "1Mbit"}]


@pytest.fixture
def make(make_rig):
    """Two switches with these attributes. Hosts 0 and 2 are on the first, 1 and 3 on the second."""

    def make(capacity, channels=DECLARED, **attributes):
        def prepare(rig):
            for switch in rig.switches.values():
                vars(switch).update(attributes)

        links, admission = {"capacity": capacity}, {"policy": "shortest-path"}
        return make_rig(
            "linear:2", [1, 2, 1, 2], prepare, links=links, channels=channels, admission=admission
        )

    return make


def compete(rig):
    """Fill the link with one stream, and have a viewer wait for a second."""
    source, viewer, _, waiting = rig.hosts
    for host, group in ((viewer, GROUP), (waiting, OTHER)):
        rig.send(source, group)
        rig.join(host, group)
    return source, viewer, waiting


@pytest.mark.parametrize(("lag", "channels"), [(7, DECLARED), (20, DECLARED), (12, [])])
def test_a_live_source_keeps_its_room_while_its_counter_stands(make, lag, channels):
    rig = make("1.5Mbit", channels, flow_counter_lag=lag)
    source, viewer, _ = compete(rig)
    rates = rig.received_bps(2.2 * lag)
    assert rates == {(source, GROUP, viewer.port): pytest.approx(1_000_000, rel=0.01)}


def test_a_live_source_keeps_its_room_when_port_counters_are_late_too(make):
    rig = make("1.5Mbit", flow_counter_lag=15, port_counter_lag=5)
    rig.unicast(*rig.hosts[2:], 5_000)
    rig.wait(10)
    source, viewer, _ = compete(rig)
    assert rig.received_bps(25)[source, GROUP, viewer.port] == pytest.approx(1_000_000, rel=0.01)
    assert rig.reached(source, OTHER) == set()


def test_a_source_that_stops_on_a_slow_switch_still_yields_its_room(make):
    rig = make("1.5Mbit", flow_counter_lag=7)
    source, _, waiting = compete(rig)
    rig.wait(8)
    rig.send(source, rate_bps=0)
    rig.wait(35)
    assert rig.reached(source, OTHER) == ports(waiting)


def test_on_a_prompt_switch_a_sources_unicast_does_not_hide_its_silence(make):
    rig = make("1.5Mbit")
    source, _, waiting = compete(rig)
    rig.unicast(source, rig.hosts[2], 5_000_000)
    rig.wait(20)
    rig.send(source, rate_bps=0)
    stopped = rig.now
    rig.wait(7)
    assert rig.reached(source, OTHER) == ports(waiting)
    assert list(rig.engine.view.silent_sources.values()) == [pytest.approx(stopped, abs=2)]


def test_a_flood_is_measured_by_port_counters_that_are_refreshed_every_five_seconds(make):
    rig = make("20Mbit", port_counter_lag=5)
    link = rig.ledger.network.links[rig.cable(1, 2)]
    rig.unicast(*rig.hosts[2:], 10_000_000)
    rig.wait(10)
    for _ in range(10):
        rig.wait(1)
        assert link.other_bps == pytest.approx(10_000_000, rel=0.05)
    rig.unicast(*rig.hosts[2:], 0)
    rig.wait(18)
    assert link.other_bps == 0


def test_packet_counts_alone_show_which_sources_are_alive(make):
    rig = make("1.5Mbit", counts_bytes=False)
    source, viewer, waiting = compete(rig)
    rig.wait(12)
    assert (rig.reached(source), rig.reached(source, OTHER)) == (ports(viewer), set())
    rig.send(source, rate_bps=0)
    rig.wait(7)
    assert rig.reached(source, OTHER) == ports(waiting)


@pytest.mark.parametrize("capacity_bps", [10**7, 10**8])
def test_many_groups_of_undeclared_rate_are_all_served_within_five_seconds(make_rig, capacity_bps):
    rig = make_rig("linear:2", [1, 2], links={"capacity": f"{capacity_bps}bit"}, channels=[])
    console, node = rig.hosts
    groups = [f"239.255.0.{n}" for n in range(1, 201)]
    for group in groups:
        rig.join(node, group)
    for group in groups:
        rig.send(console, group, capacity_bps // 1000)
    rig.wait(4.5)
    assert [group for group in groups if not rig.reached(console, group)] == []


def test_the_view_names_a_source_over_its_rate_and_one_that_has_ended(make_rig):
    rig = make_rig("linear:2", [1, 2], source_timeout=5)
    (source, viewer), view = rig.hosts, rig.engine.view
    rig.send(source, rate_bps=3_000_000)
    rig.join(viewer)
    rig.wait(9)
    (channel,) = view.over_rate
    assert view.sending_bps(channel) == pytest.approx(3_000_000)
    rig.send(source, rate_bps=0)
    rig.wait(9)
    assert (list(view.silent_sources), view.over_rate, rig.ledger.channels) == ([channel], {}, {})
    rig.send(source)
    assert not view.silent_sources


def test_the_view_sees_a_viewers_port_that_sends_nothing(make_rig):
    rig = make_rig("linear:2", [1, 2])
    (source, viewer), view = rig.hosts, rig.engine.view
    rig.send(source)
    rig.wait(6)
    rig.join(viewer)
    (request,) = next(iter(rig.ledger.channels.values())).requests.values()
    for seconds in (0, 5):
        rig.wait(seconds)
        assert not view.starves(viewer.port, request)
    rig.network.state(viewer.port).up = False  # The switch does not say so.
    rig.wait(5)
    assert view.starves(viewer.port, request)
    assert not view.starves(rig.cable(1, 2), request)


@pytest.fixture
def large(make_rig, monkeypatch):
    """A small network that is treated as a large one, and the times at which each is polled."""
    monkeypatch.setattr(timers, "LARGE_NETWORK", 2)
    monkeypatch.setattr(timers, "LEAST_BATCH", 1)
    rig, asked = make_rig("linear:3", [1, 2], links={"capacity": "10Mbit"}), {}
    port_counters = rig.engine.port_counters

    def take(switch, readings):
        asked[rig.now] = switch
        port_counters(switch, readings)

    rig.engine.port_counters = take
    return rig, asked


def test_polls_are_spread_and_quiet_switches_are_asked_half_as_often(large):
    rig, asked = large
    rig.unicast(*rig.hosts, 3_000_000)
    rig.wait(5)
    asked.clear()
    rig.wait(6)
    assert Counter(asked.values()) == {1: 6, 2: 3, 3: 3}


@pytest.mark.parametrize("quiet_seconds", [8, 9])
def test_other_traffic_at_a_quiet_switch_is_measured_and_forgotten(large, quiet_seconds):
    rig, _ = large
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.wait(quiet_seconds)
    link = rig.ledger.network.links[rig.cable(1, 2)]
    for rate_bps in (3_000_000, 0):
        rig.unicast(source, viewer, rate_bps)
        rig.wait(4.5)
        assert link.other_bps == pytest.approx(rate_bps, rel=0.05)
    assert rig.reached(source) == ports(viewer)


def test_an_undeclared_rate_is_measured_by_two_refreshes_of_a_slow_switch(make):
    rig = make("10Mbit", [], flow_counter_lag=10)
    source, viewer, *_ = rig.hosts
    rig.send(source, rate_bps=4_000_000)
    rig.join(viewer)
    rig.wait(21)
    link = rig.ledger.network.links[rig.cable(1, 2)]
    assert link.reserved_bps == pytest.approx(4_000_000, rel=0.15)
