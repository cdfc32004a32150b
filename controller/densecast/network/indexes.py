"""Keeping sets, counts and sums in step with what they index."""

from __future__ import annotations

from typing import TypeVar

Key = TypeVar("Key")
Inner = TypeVar("Inner")
Value = TypeVar("Value")

_SCALE = 2.0**128


class ExactSum:
    """A sum that never drifts, since it is kept as a whole multiple of a tiny fraction."""

    __slots__ = ("_scaled",)

    def __init__(self) -> None:
        self._scaled = 0

    def add(self, amount: float) -> None:
        self._scaled += int(amount * _SCALE)

    @property
    def total(self) -> float:
        return self._scaled / _SCALE


def include(members: set[Key], key: Key, included: bool) -> None:
    """Add a key to a set, or take it out."""
    (members.add if included else members.discard)(key)


def tally(counts: dict[Key, int], key: Key, change: int) -> None:
    """Change a count, and drop its key at 0."""
    if count := counts.get(key, 0) + change:
        counts[key] = count
    else:
        counts.pop(key, None)


def put_in(
    groups: dict[Key, dict[Inner, Value]], key: Key, inner: Inner, value: Value | None
) -> None:
    """Set a value in nested dictionaries, or with None remove it. No empty one is kept."""
    group = groups.setdefault(key, {})
    if value is not None:
        group[inner] = value
    else:
        group.pop(inner, None)
    if not group:
        del groups[key]
