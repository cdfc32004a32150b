"""What holds through any run of events, restarts included."""

import random

import pytest

from densecast.ledger import events
from densecast.ledger.due import repairs
from tests.ledger.bench import Bench, earnings, overbooked
from tests.ledger.histories import history

RULES = [
    {"policy": "cascade", "density": "auto"},
    {"policy": "cascade", "density": 0.5, "gamma": 0.3, "reoffers_per_poll": 2},
    {"policy": "cascade", "density": 1.0, "late_admission": False, "pricing": "hops"},
    {"policy": "threshold", "density": "auto", "horizon": 20, "replan": True},
    {"policy": "greedy", "replan": True},
    {"policy": "shortest-path", "pricing": "linear"},
    {"policy": "resurrection", "pricing": "cost"},
    {"policy": "shortest-path-tree", "pricing": "delay"},
    {"policy": "kmb"},
    {"policy": "cascade", "density": "auto", "pricing": "cost", "accounts": "hourly"},
    {"policy": "resurrection", "density": "auto", "accounts": "hourly", "late_admission": False},
    {"policy": "aap"},
]
_MAY_OVERBOOK = (events.LinkSet, events.ChannelSet, events.PortLimitSet)


@pytest.mark.parametrize("seed", range(24))
def test_restoring_any_snapshot_and_going_on_decides_exactly_as_never_stopping(seed, monkeypatch):
    if seed % 3 == 0:
        monkeypatch.setattr(repairs, "REQUESTS_PER_SLICE", 4)
        monkeypatch.setattr(repairs, "SEARCHES_PER_SLICE", 1)
        monkeypatch.setattr(repairs, "VERDICTS_PER_SLICE", 1)
    rng, rules = random.Random(seed), RULES[seed % len(RULES)]
    steady, restarted = Bench(**rules), Bench(**rules)
    for event in history(seed, 200):
        assert restarted.apply(event) == steady.apply(event)
        assert restarted.ledger.at_rest >= steady.ledger.at_rest
        if rng.random() < 0.25:
            restarted.restart(rng.shuffle)
    totals = [vars(bench.ledger.totals(steady.now)) for bench in (restarted, steady)]
    assert totals[0] == pytest.approx(totals[1])


@pytest.mark.parametrize("seed", range(24, 48))
def test_nothing_stays_overbooked_and_earnings_add_up(seed):
    bench = Bench(**RULES[seed % len(RULES)])
    ledger = bench.ledger
    for event in history(seed, 250):
        before = overbooked(ledger)
        bench.apply(event)
        if isinstance(event, events.DrainSet):
            links = ledger.network.links
            assert not any(links[tail].streams_bps for tail in ledger.network.drained)
        if isinstance(event, events.Tick):
            assert not overbooked(ledger)
        elif not isinstance(event, _MAY_OVERBOOK):
            assert overbooked(ledger) <= before
    assert ledger.totals(bench.now + 1).revenue == earnings(
        bench.log, bench.now + 1, ledger.rules.hourly
    )


@pytest.mark.parametrize("seed", range(44, 56))
def test_left_alone_it_stops_deciding_and_at_rest_a_tick_would_do_nothing(seed):
    bench = Bench(**{**RULES[seed % len(RULES)], "density": 0.5})
    for event in history(seed, 120):
        bench.apply(event)
    bench.tick(200)
    decided = len(bench.log)
    bench.tick(100)
    if bench.ledger.at_rest:
        bench.apply(events.Tick(bench.now))
    assert bench.log[decided:] == []
