"""Keeping sets and counts in step with what they index."""

from __future__ import annotations

from typing import TypeVar

Key = TypeVar("Key")


def include(members: set[Key], key: Key, included: bool) -> None:
    """Add a key to a set, or take it out."""
    (members.add if included else members.discard)(key)


def tally(counts: dict[Key, int], key: Key, change: int) -> None:
    """Change a count, and drop its key at 0."""
    counts[key] = counts.get(key, 0) + change
    if not counts[key]:
        del counts[key]
