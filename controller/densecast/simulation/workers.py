"""Does some work at each of a sweep's points: here, in local processes, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import pickle
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from densecast.admission.catalogue import anchored
from densecast.inputs.errors import InputError
from densecast.simulation.experiment import Experiment
from densecast.simulation.results import Result
from densecast.simulation.sweep import Case, Point

Work = Callable[[Experiment, Point], Result]
Cases = Mapping[Case, Experiment]
Finished = Iterator[tuple[Point, Result]]
Workers = Callable[[Work, Cases, list[Point]], Finished]
"""Gives each point with its result, in the order in which they finish."""


def in_this_process(work: Work, cases: Cases, points: list[Point]) -> Finished:
    return ((point, work(cases[point.case], point)) for point in points)


def in_processes(
    work: Work, cases: Cases, points: list[Point], *, jobs: int | None, start: str = "spawn"
) -> Finished:
    """Use a pool of processes. An experiment's rows must be a list, to be sent."""
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context(start), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        futures = {pool.submit(work, cases[point.case], point): point for point in points}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenProcessPool as error:
        raise InputError("a worker process died; run the same command to resume") from error
    finally:
        pool.shutdown(cancel_futures=True)


def on_dask(work: Work, cases: Cases, points: list[Point], *, address: str) -> Finished:
    """Use a cluster. The work of a worker that is lost is done again by the others."""
    try:
        import distributed
    except ImportError:
        raise InputError('--scheduler needs Dask; in the checkout, pip install ".[dask]"') from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=30)
        except (TimeoutError, distributed.TimeoutError) as error:
            raise InputError(f"the Dask scheduler at {address} has no workers") from error
        # Scattered data is lost with its worker, but the scheduler can make a task's result again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            sent = {case: client.submit(pickle.loads, pickle.dumps(cases[case])) for case in cases}
        futures = {client.submit(work, sent[each.case], _anchored(each)): each for each in points}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures.pop(future), future.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            cause = "one run has ended several Dask workers, or the scheduler has gone"
            raise InputError(f"{cause}; run the same command to resume") from error


def _anchored(point: Point) -> Point:
    """The point with the whole path of its policy's file, for a worker in another folder."""
    return point.under(policy=anchored(point.rules.policy, Path.cwd()))
