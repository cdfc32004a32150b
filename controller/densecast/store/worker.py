"""The thread on which the state file is written, so that a slow disk stalls no event loop."""

from __future__ import annotations

from _queue import SimpleQueue  # eventlet puts a far slower one in `queue`.
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

Result = TypeVar("Result")

PATIENCE_SECONDS = 0.002
"""How long a caller blocks before it lets other work run. Most commits take a tenth of this, and
are then spared a turn of the event loop."""


class Worker:
    """Runs jobs one at a time, in order. `pause` lets the caller's other green threads run.

    `threads` is the `threading` module as it was before any patch: a green thread would block all.
    """

    def __init__(self, pause: Callable[[], object], threads: ModuleType) -> None:
        self._pause = pause
        self._threads = threads
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._thread = threads.Thread(target=self._run, name="densecast-store", daemon=True)
        self._thread.start()

    def call(self, job: Callable[..., Result], *arguments: Any) -> Result:
        """Run a job after those already queued, and return its result or raise its exception."""
        return self.begin(job, *arguments)()

    def begin(self, job: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Queue a job, and return a function that waits for its result."""
        done = self._threads.Lock()
        results: list[Result] = []
        errors: list[Exception] = []

        def run() -> None:
            try:
                results.append(job(*arguments))
            except Exception as error:
                errors.append(error)
            finally:
                done.release()

        def wait() -> Result:
            while not done.acquire(timeout=PATIENCE_SECONDS):
                self._pause()
            if errors:
                raise errors[0]
            return results[0]

        done.acquire()
        self._jobs.put(run)
        return wait

    def post(self, job: Callable[[], None]) -> None:
        """Queue a job without waiting for it. It must not raise."""
        self._jobs.put(job)

    def stop(self) -> None:
        """Finish the jobs that are queued now, and end the thread."""
        self._jobs.put(None)
        self._thread.join()

    def _run(self) -> None:
        while job := self._jobs.get():
            job()
