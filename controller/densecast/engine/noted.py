"""Mappings that note which keys have changed, so that no change can go unsaved or unsent.

`put` is the only way to write one. Its values must not be changed in place.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, cast

from densecast.network.indexes import put_in

Key = TypeVar("Key")
Inner = TypeVar("Inner")
Value = TypeVar("Value")
Gathered = TypeVar("Gathered", list[Any], set[Any])


def take(gathered: Gathered) -> Gathered:
    """Empty a list or a set, and return what it held."""
    taken = gathered.copy()
    gathered.clear()
    return taken


class _ReadOnly(Mapping[Key, Value]):
    def __init__(self) -> None:
        self.changed: set[Any] = set()
        self._values: dict[Key, Value] = {}
        self.get = self._values.get  # type: ignore[method-assign]  # Mapping's own is slow.

    def __getitem__(self, key: Key) -> Value:
        return self._values[key]

    def __contains__(self, key: object) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[Key]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class Noted(_ReadOnly[Key, Value]):
    """`changed` gathers each key that has been given another value."""

    def put(self, key: Key, value: Value | None, quietly: bool = False) -> None:
        """Set a value, or remove it with None. A change that is made `quietly` is not noted."""
        if not quietly and value != self._values.get(key):
            self.changed.add(key)
        if value is None:
            self._values.pop(key, None)
        else:
            self._values[key] = value


class NotedGroups(_ReadOnly[Key, Mapping[Inner, Value]]):
    """A mapping of mappings, none of them empty. `changed` gathers pairs of keys."""

    def put(self, key: Key, inner: Inner, value: Value | None) -> None:
        """Set a value, or remove it with None."""
        if value != self._values.get(key, {}).get(inner):
            self.changed.add((key, inner))
            put_in(cast(Any, self._values), key, inner, value)
