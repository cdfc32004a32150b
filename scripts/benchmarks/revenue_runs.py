"""One simulation of the revenue benchmark: which trace, which settings, and what is measured."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple
from unittest import mock

from benchmarks.inputs import WORKLOADS, workload
from benchmarks.revenue_traces import larger, small
from densecast.ledger.book import Book
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import Rules
from densecast.simulation.experiment import Experiment
from densecast.simulation.simulator import simulate

WITHOUT = {
    "excess": {"density.STEEPNESS": 0},
    "pressure": {"density.Density.pressure": lambda self: 0.5},
    "growth": {"demand.MOST_GROWTH": 1.0},
    "path length": {"density.Density.path_length": lambda self: 5.0},
    "followers": {"density.FOLLOWERS": 0.0, "density.SCALE": 1.2},
    "lateness": {"density.LATENESS": 0.0},
}
"""What to set in `densecast.ledger` to put a usual value in the place of each factor of `auto`."""


class Run(NamedTuple):
    """`number` picks a generated trace, and seeds the cascade. `slower` multiplies every time."""

    trace: str
    number: int = 0
    policy: str = "cascade"
    replan: bool | None = None
    slower: float = 1.0
    without: str | None = None


class Measured(NamedTuple):
    """`viewers_moved` counts, for each move, the viewers whose path changed."""

    share: float
    moves: int
    viewers_moved: int
    viewer_hours: float


def experiment(run: Run) -> Experiment:
    if run.trace in WORKLOADS:
        found = workload(run.trace)
    else:
        found = small(run.number) if run.trace == "small" else larger(run.trace, run.number)
    rows = [
        row._replace(
            time=row.time * run.slower, duration=row.duration and row.duration * run.slower
        )
        for row in found.rows
    ]
    return replace(found, rows=rows)


def measure(run: Run) -> Measured:
    viewers_moved, viewer_seconds = 0, 0.0
    apply, commit = Ledger.apply, Book.commit

    def counting_apply(ledger, event):
        nonlocal viewer_seconds
        viewer_seconds += ledger.census()["admitted"] * max(0.0, event.time - ledger.now)
        apply(ledger, event)

    def counting_commit(book, proposal):
        nonlocal viewers_moved
        for change in proposal.changes:
            if change.moves:
                below = [change.channel.served_below(edge.child) for edge in change.drop]
                viewers_moved += len(set().union(*below))
        commit(book, proposal)

    with ExitStack() as stack:
        stack.enter_context(mock.patch.object(Ledger, "apply", counting_apply))
        stack.enter_context(mock.patch.object(Book, "commit", counting_commit))
        for name, value in WITHOUT.get(run.without, {}).items():
            stack.enter_context(mock.patch(f"densecast.ledger.{name}", value))
        rules = Rules(run.policy, seed=run.number + 1, replan=run.replan)
        result = simulate(experiment(run), rules)
    share = result["revenue"] / result["offered_revenue"]
    return Measured(share, result["moves"], viewers_moved, viewer_seconds / 3600)
