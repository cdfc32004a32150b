"""One simulation of the revenue benchmark: which trace, which settings, and what is measured."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple
from unittest import mock

from benchmarks.inputs import WORKLOADS, workload
from benchmarks.revenue_traces import lifelike, light_fill
from densecast.ledger import density
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import Rules
from densecast.simulation.simulator import Experiment, simulate


class Run(NamedTuple):
    """`number` picks a generated trace, and seeds the cascade. `slower` multiplies every time.
    `without` names a constant of `ledger.density` to set to 0."""

    trace: str
    number: int = 0
    policy: str = "cascade"
    replan: bool | None = None
    slower: float = 1.0
    without: str | None = None
    horizon: float | None = None


class Measured(NamedTuple):
    """`viewers_moved` counts, for each move, the viewers whose path changed."""

    share: float
    moves: int
    viewers_moved: int
    viewer_hours: float


def experiment(run: Run) -> Experiment:
    if run.trace in WORKLOADS:
        found = workload(run.trace)
    elif run.trace == "light-fill":
        found = light_fill(run.number)
    else:
        found = lifelike(run.trace, run.number)
    rows = [
        row._replace(
            time=row.time * run.slower, duration=row.duration and row.duration * run.slower
        )
        for row in found.rows
    ]
    return replace(found, rows=rows)


def measure(run: Run) -> Measured:
    viewers_moved, viewer_seconds = 0, 0.0

    class Counting(Ledger):
        def apply(self, event):
            nonlocal viewer_seconds
            viewer_seconds += self.census()["admitted"] * max(0.0, event.time - self.now)
            super().apply(event)

        def commit(self, proposal):
            nonlocal viewers_moved
            for change in proposal.changes:
                if change.moves:
                    below = [change.channel.served_below(edge.child) for edge in change.drop]
                    viewers_moved += len(set().union(*below))
            super().commit(proposal)

    rules = Rules(run.policy, seed=run.number + 1, replan=run.replan, horizon=run.horizon)
    with ExitStack() as stack:
        stack.enter_context(mock.patch("densecast.simulation.simulator.Ledger", Counting))
        if run.without:
            stack.enter_context(mock.patch.object(density, run.without, 0.0))
        result = simulate(experiment(run), rules)
    share = result["revenue"] / result["offered_revenue"]
    return Measured(share, result["moves"], viewers_moved, viewer_seconds / 3600)
