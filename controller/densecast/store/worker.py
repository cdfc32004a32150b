"""The thread on which the database is used, so that a slow disk or server stalls no event loop."""

from __future__ import annotations

from _queue import SimpleQueue  # eventlet puts a far slower one in `queue`.
from collections.abc import Callable
from types import ModuleType
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

PATIENCE_SECONDS = 0.02
"""How long a caller blocks before it lets other work run. Each such turn of the event loop goes
through every socket that is ready, and holds up the commit meanwhile."""


class Job(Generic[Result]):
    """A call that is made on the worker's thread."""

    def __init__(self, call: Callable[[], Result], threads: ModuleType) -> None:
        self._call = call
        self._outcome: tuple[Result] | Exception | None = None
        self._running = threads.Lock()
        self._running.acquire()

    @property
    def done(self) -> bool:
        return self._outcome is not None

    def run(self) -> None:
        try:
            self._outcome = (self._call(),)
        except Exception as error:
            self._outcome = error
        self._running.release()

    def result(self, pause: Callable[[], object]) -> Result:
        """Wait for the call, with a `pause` again and again, and return or raise what it did."""
        while self._outcome is None:
            if not self._running.acquire(timeout=PATIENCE_SECONDS):
                pause()
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome[0]


class Worker:
    """Runs jobs one at a time, in order.

    `threads` is the `threading` module as it was before any patch: a green thread would block all.
    """

    def __init__(self, threads: ModuleType) -> None:
        self._threads = threads
        self._jobs: SimpleQueue[Job[Any] | None] = SimpleQueue()
        self._thread = threads.Thread(target=self._run, name="densecast-store", daemon=True)
        self._thread.start()

    def begin(self, call: Callable[[], Result]) -> Job[Result]:
        """Queue a call, to be made after those already queued."""
        job = Job(call, self._threads)
        self._jobs.put(job)
        return job

    def stop(self) -> None:
        """Finish the jobs that are queued now, and end the thread."""
        self._jobs.put(None)
        self._thread.join()

    def _run(self) -> None:
        while job := self._jobs.get():
            job.run()
