"""Catching signals, for the event loop to act on in its own time. This file is quick to import."""

from __future__ import annotations

import signal
from types import FrameType

_caught: set[int] = set()
_handled: set[int] = set()


def catch(number: int) -> None:
    """From now on, note a signal instead of dying of it. Another app's handler is still called."""
    if number in _handled:
        return
    earlier = signal.getsignal(number)

    def note(number: int, frame: FrameType | None) -> None:
        _caught.add(number)
        if callable(earlier) and earlier is not signal.default_int_handler:
            earlier(number, frame)

    signal.signal(number, note)
    _handled.add(number)


def take(*numbers: int) -> bool:
    """Say whether any of these signals has come since it was last taken."""
    came = _caught.intersection(numbers)
    _caught.difference_update(came)
    return bool(came)
