"""Failed links, and the worst cases over a whole run. Each value is worked out on paper."""

from dataclasses import replace

import pytest

from densecast.formats.failures import Failure
from densecast.formats.topologies import load_topology
from densecast.formats.trace import Load, Row
from densecast.formats.workload import Workload
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import Rules
from densecast.simulation import simulator
from densecast.simulation.experiment import Experiment, Terms
from densecast.simulation.outcomes import OutcomeLog
from densecast.simulation.simulator import simulate

MBIT = 10**6
GREEDY = Rules("greedy", replan=False)


def watching(name, *failures, stay=100, capacity_bps=10 * MBIT, **more):
    """One viewer at s2 of a source at s1. Every link takes 5 ms."""
    topology = load_topology(name).with_capacity(capacity_bps)
    topology = replace(topology, delays={tail: 0.005 for tail, _, _ in topology.links()})
    rows = [Row(0, 2, "239.1.0.1", 1, duration=stay)]
    return Experiment(topology, rows, failures=failures, poll_interval=0.1, **more)


def test_the_worst_path_is_the_one_after_a_repair():
    result = simulate(watching("ring:5", Failure(10, 1, 2, 20)), GREEDY)
    assert (result["mean_hops"], result["worst_hops"], result["worst_delay_ms"]) == (1, 4, 20)
    assert result["worst_stretch"] == 4  # Once the direct link is back.


@pytest.mark.parametrize(
    ("name", "failures", "seconds"),
    [
        ("ring:3", [Failure(10, 1, 2, 60)], 30),  # Until the repair.
        ("ring:3", [Failure(10, 1, 2, 5)], 5),  # Until the link is back.
        ("ring:3", [Failure(90, 1, 2)], 10),  # Until the viewer leaves.
        ("ring:3", [Failure(10, 1, 3)], 0),  # Not on its path.
        ("ring:3", [Failure(10, 1, 2), Failure(20, 1, 3)], 90),
        ("linear:2", [Failure(10, 1, 2, 60)], 60),  # No way round.
        ("linear:2", [Failure(10, 1, 2, 5), Failure(50, 1, 2, 5)], 10),
    ],
)
def test_an_outage_lasts_until_the_stream_is_back(name, failures, seconds):
    result = simulate(watching(name, *failures, repair_time=30), GREEDY)
    assert result["outage_seconds"] == pytest.approx(seconds, abs=0.21)  # A poll each.


def test_protection_shortens_an_outage_and_books_room_that_a_rival_then_lacks():
    experiment = watching("ring:3", Failure(90, 1, 2), capacity_bps=MBIT, repair_time=5)
    experiment.rows += [Row(1, 3, "239.1.0.2", 1, duration=50)]
    bare, protected = (
        simulate(replace(experiment, terms=Terms(protect=on)), GREEDY) for on in (False, True)
    )
    assert (bare["revenue"], bare["viewers_protected"], bare["outage_seconds"]) == (2, 0, 5)
    assert (protected["revenue"], protected["viewers_protected"]) == (1, 1)
    assert protected["outage_seconds"] == pytest.approx(0.05)
    # Two of six one-way links are booked in full, until the failure leaves no way round.
    assert protected["mean_bypass_share"] == pytest.approx(0.9 * 2 / 6)


def test_a_link_with_no_way_round_is_not_protected():
    experiment = watching("linear:2", Failure(10, 1, 2), terms=Terms(protect=True))
    result = simulate(experiment, GREEDY)
    assert (result["viewers_protected"], result["outage_seconds"]) == (0, 90)
    assert result["mean_utilisation"] == pytest.approx(0.1 * 0.1 / 2)


def test_the_worst_off_site_counts_time_and_not_revenue():
    experiment = watching("linear:3", Failure(10, 2, 3, 25))
    experiment.rows += [
        Row(0, 3, "239.1.0.1", 1, revenue=0, duration=100),
        Row(50, 3, "239.1.0.1", 1, revenue=9, duration=10),
    ]
    result = simulate(experiment, GREEDY)
    assert result["worst_site"] == "s3"
    assert result["worst_site_share"] == pytest.approx((0.75 + 1) / 2, abs=0.001)


@pytest.mark.parametrize("policy", ["cascade", "kmb"])
def test_the_worst_path_agrees_with_a_look_at_every_viewer_after_every_event(policy, monkeypatch):
    seen = [0.0]

    class Watched(Ledger):
        def take_changes(self):
            for request in self.requests():
                channel = self.channels[request.channel]
                if request.status == "admitted":
                    path = channel.tree.path_to(request.node)
                    seen.append(sum(self.network.links[edge.link].delay for edge in path))
            return super().take_changes()

    monkeypatch.setattr(simulator, "Ledger", Watched)
    topology = load_topology("sndlib/geant", delay_from="length").with_capacity(3 * MBIT)
    for seed in range(4):
        del seen[1:]
        rows = list(Workload(requests=60, channels=6, stay=400, seed=seed).rows(topology))
        result = simulate(Experiment(topology, rows), Rules(policy))
        assert result["worst_delay_ms"] == pytest.approx(1000 * max(seen))


def loaded_line(*, load_seconds, failures, joins_at):
    """What a viewer earns behind a link of 2Mbit that other traffic fills from the start."""
    topology = load_topology("linear:2").with_capacity(2 * 10**6)
    rows = [Row(joins_at, 2, "239.1.0.1", 1, 10**6, 1.0, 100.0)]
    load = Load(0.0, 1, 2, 2 * 10**6, load_seconds)
    experiment = Experiment(topology, rows, background=[load], failures=failures)
    return simulate(experiment, Rules(policy="greedy"))["revenue"]


@pytest.mark.parametrize("joins_at", [5.0, 500.0])
@pytest.mark.parametrize("seconds", [1.0, 30.0])
def test_background_load_returns_with_its_link(joins_at, seconds):
    failures = [Failure(10.0, 1, 2, seconds)]
    assert loaded_line(load_seconds=None, failures=failures, joins_at=joins_at) == 0


def test_a_load_that_ends_while_its_link_is_down_is_gone():
    assert loaded_line(load_seconds=20.0, failures=[Failure(10.0, 1, 2, 30.0)], joins_at=500.0) == 1


@pytest.mark.parametrize("policy", ["cascade", "greedy", "kmb", "shortest-path-tree"])
@pytest.mark.parametrize("pricing", ["exponential", "hops"])
def test_a_link_that_has_come_back_leaves_no_trace(policy, pricing):
    topology = load_topology("fattree:4").with_capacity(3 * 10**6)
    rows = Workload(requests=200, channels=12, span=100, stay=30).rows(topology)
    rows = [row._replace(time=row.time + 50) for row in rows]
    background = [Load(0.0, 1, 16, 10**6, None), Load(12.0, 4, 13, 10**6, 60.0)]
    failures = [Failure(10.3 + n / 2, a, b, 5.0) for n, (a, b, _) in enumerate(topology.cables)]

    def outcomes(failures):
        experiment, log = Experiment(topology, rows, background, failures=failures), OutcomeLog()
        simulate(experiment, Rules(policy=policy, pricing=pricing), log=log)
        return list(log.requests(rows, topology)), {link.tail: link for link in log.links}

    assert outcomes(failures) == outcomes([])
