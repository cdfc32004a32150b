"""Generates the lifelike traces: one set to choose constants on, and one only to report."""

from __future__ import annotations

from benchmarks.inputs import TIERS
from densecast.formats.topologies import load_topology
from densecast.formats.workload import Workload
from densecast.simulation.simulator import Experiment

STEADY = {"requests": 4000, "span": 2000, "revenues": TIERS, "spread": 1, "load": 2}
MIXED = {**STEADY, "rates": ["3Mbit", "3Mbit", "8Mbit", "8Mbit", "16Mbit"], "channels": 120}
SHAPES = {
    "steady": (5, STEADY),
    "steady-flat": (5, {**STEADY, "revenues": [1]}),
    "mild": (10, {**STEADY, "load": 0.9}),
    "evening": (40, {**MIXED, "load": 1.5, "peak": 6, "span": 12000}),
    "head-end": (60, {**MIXED, "load": 1.2, "head_ends": 2, "span": 6000}),
    "zapping": (40, {**MIXED, "zapping": 0.7, "requests": 8000, "span": 4800}),
    "flash": (3, {**STEADY, "flash": 0.15}),
    "fat-tree": (4, {**STEADY, "edge": True, "span": 400}),
    "slow-fill": (6, {"requests": 2000, "span": 20000, "revenues": TIERS}),
}
"""Each shape's link capacity in Mbit/s, and its settings for `densecast trace`."""

BACKBONES = {
    "tuning": ("sndlib/nobel-eu", "sndlib/janos-us", "sndlib/cost266", "sndlib/atlanta"),
    "held-out": ("sndlib/france", "sndlib/nobel-germany", "sndlib/norway", "sndlib/janos-us-ca"),
}
FIRST_SEED = {"tuning": 100, "held-out": 900}


def lifelike(shape: str, number: int, family: str = "held-out") -> Experiment:
    """Trace `number` of a shape. Each number has its own seed, and the next backbone in turn."""
    megabits, settings = SHAPES[shape]
    backbones = BACKBONES[family]
    key = "fattree:4" if shape == "fat-tree" else backbones[number % len(backbones)]
    topology = load_topology(key).with_capacity(megabits * 10**6)
    seed = FIRST_SEED[family] + 10 * number + list(SHAPES).index(shape)
    return Experiment(topology, list(Workload(**settings, seed=seed).rows(topology)))


def light_fill(number: int) -> Experiment:
    """A trace that nobody leaves, and that stops when nearly everyone would still fit."""
    backbones = BACKBONES["held-out"]
    topology = load_topology(backbones[number % len(backbones)]).with_capacity(12 * 10**6)
    demand = Workload(requests=600, revenues=TIERS, seed=FIRST_SEED["held-out"] + number)
    return Experiment(topology, list(demand.rows(topology)))
