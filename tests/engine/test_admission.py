"""From a report to the switches' tables."""

import pytest

from densecast.igmp.messages import Change
from densecast.views.explanation import explain
from tests.rig import GROUP, ports, worth

PAPER = {"density": 0.5, "gamma": 0.5}
HOPS = {"capacity": "2Mbit", "pricing": "hops"}


@pytest.fixture
def figure_2(make_rig):
    rig = make_rig(
        "linear:4", [1, 2, 3, 4], admission=PAPER, links=HOPS, subscribers=worth(0.5, 1, 1.5)
    )
    rig.send(rig.hosts[3])
    return rig


def test_figure_2(figure_2):
    a, b, c, d = figure_2.hosts
    figure_2.join(a)
    figure_2.join(b)
    assert figure_2.reached(d) == set()
    figure_2.join(c)
    assert figure_2.reached(d) == ports(b, c)


def test_explanation_quotes_the_revenue_that_would_be_admitted(figure_2):
    a, b, c, _ = figure_2.hosts
    for host in (a, b):
        figure_2.join(host)
    (facts,) = explain(figure_2.engine.view, b.address, GROUP)["requests"]
    assert (facts["status"], facts["revenue_needed"]) == ("waiting", pytest.approx(2))
    figure_2.join(c)
    text = " ".join(explain(figure_2.engine.view, c.address, GROUP)["text"])
    assert "1 at s2" in text
    assert "s4 > s3" in text
    assert "has not joined" in explain(figure_2.engine.view, a.address, "239.9.9.9")["text"][0]


def test_a_late_request_earns_the_share_of_its_stay_that_was_served(figure_2):
    _, b, c, _ = figure_2.hosts
    figure_2.join(b)
    figure_2.wait(3)
    figure_2.join(c)
    figure_2.wait(1)
    totals = figure_2.ledger.totals(figure_2.now)
    assert (totals.revenue_on_arrival, totals.revenue_late) == (1.5, pytest.approx(0.25))


def test_without_late_admission_a_refusal_is_final(make_rig):
    admission = {**PAPER, "late_admission": False}
    rig = make_rig("linear:3", [1, 2, 3], admission=admission, links=HOPS, subscribers=worth(1, 5))
    b, c, d = rig.hosts
    rig.send(d)
    rig.join(b)
    rig.join(c)
    rig.wait(3)
    assert rig.reached(d) == ports(c)


def test_a_burst_between_two_polls_cannot_overbook(make_rig):
    rig = make_rig("linear:2", [1, 2], admission={"policy": "greedy"})
    source, viewer = rig.hosts
    groups = [f"239.1.0.{n}" for n in range(1, 9)]
    for group in groups:
        rig.send(source, group)
    rig.put(viewer, viewer.report(*[(Change.TO_EXCLUDE, group) for group in groups]))
    assert sum(bool(rig.reached(source, group)) for group in groups) == 2


def test_a_join_waits_for_its_source_and_outlives_it(make_rig):
    rig = make_rig("linear:2", [1, 2], source_timeout=4)
    source, viewer = rig.hosts
    rig.join(viewer)
    for _ in range(2):
        rig.send(source)
        assert rig.reached(source) == ports(viewer)
        rig.streams.clear()
        rig.wait(7)
        assert not rig.ledger.channels
        assert all(link.reserved_bps == 0 for link in rig.ledger.network.links.values())


def test_source_filters_choose_among_a_groups_sources(make_rig):
    rig = make_rig("linear:2", [1, 1, 2, 2, 2])
    first, second, anything, only_first, not_first = rig.hosts
    rig.send(first)
    rig.send(second)
    rig.join(anything)
    rig.put(only_first, only_first.report((Change.ALLOW, GROUP, first.address)))
    rig.put(not_first, not_first.report((Change.TO_EXCLUDE, GROUP, first.address)))
    assert rig.reached(first) == ports(anything, only_first)
    assert rig.reached(second) == ports(anything, not_first)


def test_a_source_that_moves_keeps_its_receivers(make_rig):
    rig = make_rig("ring:4", [1, 3, 4])
    source, viewer, spare = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.streams.clear()
    moved = source._replace(port=spare.port)
    rig.send(moved)
    rig.wait(4)
    assert (rig.reached(moved), rig.reached(source)) == (ports(viewer), set())
    assert rig.ledger.settled.requests == 1


def test_an_impostor_cannot_take_over_a_live_source(make_rig):
    rig = make_rig("linear:2", [1, 2, 2])
    source, viewer, other = rig.hosts
    rig.send(source)
    rig.join(viewer)
    impostor = source._replace(port=other.port)
    rig.send(impostor)
    rig.wait(6)
    assert (rig.reached(source), rig.reached(impostor)) == (ports(viewer), set())


def test_a_receiver_that_moves_loses_its_old_port(make_rig):
    rig = make_rig("linear:3", [1, 2, 3])
    source, viewer, spare = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.wait(2)
    rig.join(viewer._replace(port=spare.port))
    rig.wait(4)
    assert rig.reached(source) == ports(spare)


def test_an_undeclared_rate_is_measured(make_rig):
    rig = make_rig("linear:2", [1, 2], channels=[])
    source, viewer = rig.hosts
    rig.send(source, rate_bps=400_000)
    rig.join(viewer)
    rig.wait(5)
    link = rig.ledger.network.links[rig.cable(1, 2)]
    assert (link.reserved_bps, link.other_bps) == (pytest.approx(400_000, rel=0.02), 0)


def test_the_most_specific_tariff_wins(make_rig):
    channels = [{"group": "239.0.0.0/8", "revenue": 2}, {"group": "239.1.0.0/16", "revenue": 5}]
    subscribers = [{"hosts": "10.0.0.0/8", "multiplier": 9}, {"hosts": "10.0.0.2", "multiplier": 3}]
    rig = make_rig("linear:2", [1, 2], channels=channels, subscribers=subscribers)
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    assert rig.ledger.settled.offered_revenue == 15


@pytest.mark.parametrize(("start", "end"), [(1, 2), (2, 1)])
def test_a_cost_that_is_configured_at_one_end_of_a_cable_holds_both_ways(make_rig, start, end):
    links = {"capacity": "10Mbit", "pricing": "cost", "cost": 0.1}
    rig = make_rig("ring:3", [start, end], links=links, admission={"policy": "greedy"})
    rig.reload(links=links | {"ports": [{"switch": 1, "port": rig.cable(1, 2).number, "cost": 10}]})
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    assert rig.route(rig.hosts[0]) == {(start, 3), (3, end)}
