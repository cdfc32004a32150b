"""Runs a sweep's points: in local processes, or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from densecast.admission.catalogue import anchored
from densecast.inputs.errors import InputError
from densecast.simulation.experiment import Experiment
from densecast.simulation.results import Result
from densecast.simulation.sweep import Point, run_point

Finished = Iterator[tuple[Point, Result]]


def run_locally(experiment: Experiment, points: list[Point], jobs: int | None) -> Finished:
    """Run points in a pool of processes. The experiment's rows must be a list, to be sent."""
    pool = ProcessPoolExecutor(
        jobs, multiprocessing.get_context("spawn"), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        futures = {pool.submit(run_point, experiment, point): point for point in points}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenProcessPool as error:
        raise InputError("a worker process died; run the same command to resume") from error
    finally:
        pool.shutdown(cancel_futures=True)


def run_on_dask(experiment: Experiment, points: list[Point], address: str) -> Finished:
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
            (shared,) = client.scatter([experiment], timeout=30)
        except (TimeoutError, distributed.TimeoutError) as error:
            raise InputError(f"the Dask scheduler at {address} has no workers") from error
        futures = {client.submit(run_point, shared, _anchored(point)): point for point in points}
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures.pop(future), future.result()


def _anchored(point: Point) -> Point:
    """The point with the whole path of its policy's file, for a worker in another folder."""
    policy = anchored(point.rules.policy, Path.cwd())
    return point._replace(rules=point.rules._replace(policy=policy))
