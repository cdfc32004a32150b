"""Generates the traces of the revenue benchmark: larger ones of many shapes, and small runs."""

from __future__ import annotations

import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from benchmarks.inputs import TIERS
from densecast.formats.topologies import load_topology
from densecast.formats.topology import Cable, Site, Topology
from densecast.formats.trace import Load
from densecast.formats.workload import Workload
from densecast.simulation.experiment import Experiment

MBIT = 10**6

BACKBONES = {
    "tuning": ("sndlib/nobel-eu", "sndlib/janos-us", "sndlib/cost266", "sndlib/atlanta"),
    "held-out": ("sndlib/france", "sndlib/nobel-germany", "sndlib/norway", "sndlib/janos-us-ca"),
}
"""The constants of `density: auto` were chosen on the first family. The second is reported."""

SMALL_NETWORKS = (
    *("linear:5", "ring:6", "ring:12", "tree:3,2", "tree:4,2", "tree:3,3", "fattree:4"),
    *("sndlib/abilene", "sndlib/polska", "sndlib/nobel-us"),
)


def _as_generated(experiment: Experiment, rng: random.Random) -> Experiment:
    return experiment


def _scheduled(experiment: Experiment, rng: random.Random) -> Experiment:
    """Everyone stays until the event is over, which takes 2 to 10 times as long as joining."""
    end = rng.uniform(2, 10) * max(row.time for row in experiment.rows)
    rows = [row._replace(duration=end - row.time) for row in experiment.rows]
    return replace(experiment, rows=rows)


def _by_place(experiment: Experiment, rng: random.Random) -> Experiment:
    """A fifth of the sites pay ten times as much."""
    sites = experiment.topology.switches
    rich = rng.sample(sites, len(sites) // 5)
    rows = [row._replace(revenue=10.0 if row.node in rich else 1.0) for row in experiment.rows]
    return replace(experiment, rows=rows)


def _mixed_speeds(experiment: Experiment, rng: random.Random) -> Experiment:
    """A third of the cables are 3 or 30 times as fast as the rest."""
    cables = [
        cable._replace(capacity_bps=cable.capacity_bps * rng.choice([1, 1, 1, 1, 3, 30]))
        for cable in experiment.topology.cables
    ]
    return replace(experiment, topology=replace(experiment.topology, cables=cables))


def _with_unicast(experiment: Experiment, rng: random.Random) -> Experiment:
    """Flows of up to half a link come and go between random switches."""
    topology, span = experiment.topology, max(row.time for row in experiment.rows)
    most_bps = next(topology.links())[2] // 2
    background = [
        Load(
            rng.uniform(0, span),
            *rng.sample(topology.switches, 2),
            rng.randint(most_bps // 5, most_bps),
            rng.expovariate(50 / span),
        )
        for _ in range(300)
    ]
    return replace(experiment, background=background)


class Shape(NamedTuple):
    """The links' usual Mbit/s, the settings for `densecast trace`, and a change made after."""

    megabits: int
    workload: dict[str, Any]
    network: str | None = None
    change: Callable[[Experiment, random.Random], Experiment] = _as_generated


FILLING = {"requests": 2000, "span": 2000, "revenues": TIERS}
STEADY = {**FILLING, "requests": 3000, "spread": 1, "load": 2}
RATES = {"rates": ["3Mbit", "3Mbit", "8Mbit", "8Mbit", "16Mbit"], "channels": 120}
ACCESS = {"head_ends": 1, "edge": True}
SHAPES = {
    "steady": Shape(5, STEADY),
    "steady-flat": Shape(5, {**STEADY, "revenues": [1]}),
    "mild": Shape(10, {**STEADY, "load": 0.9}),
    "evening": Shape(40, {**STEADY, **RATES, "load": 1.5, "peak": 6}),
    "head-end": Shape(60, {**STEADY, **RATES, "load": 1.2, "head_ends": 2}),
    "zapping": Shape(40, {**STEADY, **RATES, "zapping": 0.7, "requests": 6000, "span": 3600}),
    "flash": Shape(3, {**STEADY, "flash": 0.15}),
    "fat-tree": Shape(4, {**STEADY, "edge": True}, "fattree:4"),
    "by-place": Shape(5, STEADY, change=_by_place),
    "unicast": Shape(12, {**STEADY, "load": 0.7}, change=_with_unicast),
    "mixed-speeds": Shape(4, {**STEADY, "load": 3}, change=_mixed_speeds),
    "ring": Shape(20, {**STEADY, "load": 0.45, "head_ends": 1, "channels": 60}, "ring:14"),
    "metro": Shape(80, {**STEADY, **RATES, **ACCESS, "load": 0.4}, "metro"),
    "slow-fill": Shape(6, {**FILLING, "span": 20000}),
    "large-fill": Shape(6, FILLING, "gabriel/250/0"),
    "light-fill": Shape(12, {**FILLING, "requests": 600}),
    "metro-fill": Shape(300, {**FILLING, **RATES, **ACCESS}, "metro"),
    "event": Shape(22, {**FILLING, "peak": 20, "channels": 150}, change=_scheduled),
    "full-event": Shape(4, {**FILLING, "peak": 20, "channels": 60}, change=_scheduled),
}


def larger(shape: str, number: int, family: str = "held-out") -> Experiment:
    """Trace `number` of a shape, on the next backbone in turn and within a quarter of its speed."""
    rng = random.Random(f"{family} {shape} {number}")
    megabits, workload, network, change = SHAPES[shape]
    capacity_bps = round(megabits * rng.uniform(0.75, 1.25)) * MBIT
    if network == "metro":
        topology = _metro(rng, capacity_bps)
    else:
        backbones = BACKBONES[family]
        key = network or backbones[number % len(backbones)]
        topology = load_topology(key).with_capacity(capacity_bps)
    rows = Workload(**workload, seed=rng.randrange(10**9)).rows(topology)
    return change(Experiment(topology, list(rows)), rng)


def small(number: int, family: str = "held-out") -> Experiment:
    """A run such as a new user tries first: up to 300 requests on up to 20 switches."""
    rng = random.Random(f"{family} small {number}")
    network = load_topology(rng.choice(SMALL_NETWORKS))
    topology = network.with_capacity(rng.choice([3, 5, 10]) * MBIT)
    workload = Workload(
        requests=rng.choice([20, 50, 100, 300]),
        channels=rng.choice([3, 5, 10, 20]),
        span=600,
        stay=rng.choice([None, None, 60, 200]),
        rate=rng.choice(["1Mbit", "1Mbit", "2Mbit"]),
        revenues=rng.choice([[1], TIERS, [1, 1, 10]]),
        head_ends=rng.choice([None, 1]),
        seed=rng.randrange(10**9),
    )
    return Experiment(topology, list(workload.rows(topology)))


def _metro(rng: random.Random, access_bps: int) -> Topology:
    """A ring with a tree of two levels on each switch. Links halve in speed at each level."""
    size = rng.randint(4, 6)
    cables = [Cable(n, n % size + 1, 4 * access_bps) for n in range(1, size + 1)]
    level = list(range(1, size + 1))
    for fanout, capacity_bps in ((2, 2 * access_bps), (3, access_bps)):
        parents, first = level * fanout, level[-1] + 1
        level = list(range(first, first + len(parents)))
        cables += [Cable(parent, child, capacity_bps) for parent, child in zip(parents, level)]
    return Topology("metro", [Site(f"s{n}", f"s{n}") for n in range(1, level[-1] + 1)], cables)
