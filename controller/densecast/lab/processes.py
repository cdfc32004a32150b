"""Starts child processes that cannot outlive the lab, and waits on conditions."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from densecast.inputs.errors import InputError

Value = TypeVar("Value")


def start(command: Sequence[object], log: Path, **options: Any) -> subprocess.Popen[bytes]:
    """Start a command that logs to a file, is out of Ctrl-C's reach, and dies with this process."""
    with log.open("ab") as output:
        return subprocess.Popen(
            ["setpriv", "--pdeathsig", "KILL", *map(str, command)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            **options,
        )


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def run(*command: object, input: str | None = None) -> str:
    """Run a command to its end and return its output, or raise InputError with its errors."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=input, capture_output=True, text=True, timeout=60)
    if done.returncode:
        raise InputError(f"{words[0]} failed: {' '.join(done.stderr.split())}")
    return done.stdout


def wait_until(condition: Callable[[], Value | None], what: str, timeout: float = 30.0) -> Value:
    """Return the first true value of `condition`, or raise InputError after `timeout`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise InputError(f"gave up waiting for {what}, after {timeout:g} s")
        time.sleep(0.02)
    return value
