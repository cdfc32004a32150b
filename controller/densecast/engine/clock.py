"""The engine's time, which its caller sets."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass
class Clock:
    now: float
