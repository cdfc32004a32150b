"""Values that were worked out from records, kept until those records change."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from densecast.store.store import Change

Value = TypeVar("Value")

EVERY = object()
"""The key of a value that depends on every record of a kind."""


class Derived:
    """Spares the API from describing every switch, host and tree again at each refresh."""

    def __init__(self) -> None:
        self._values: dict[tuple[str, object], Any] = {}

    def get(self, kind: str, key: object, make: Callable[..., Value], *arguments: Any) -> Value:
        """Return what `make` gave for a record, calling it only if the record has changed."""
        value: Value | None = self._values.get((kind, key))
        if value is None:
            value = self._values[kind, key] = make(*arguments)
        return value

    def forget(self, changes: Iterable[Change]) -> None:
        """Drop what was worked out from these records."""
        for kind, key, _ in changes if self._values else ():
            self._values.pop((kind, key), None)
            self._values.pop((kind, EVERY), None)

    def clear(self) -> None:
        """Drop everything, as when the switches' names may have changed."""
        self._values.clear()
