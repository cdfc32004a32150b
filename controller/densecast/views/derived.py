"""Values that were worked out from records, kept until those records change."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

Value = TypeVar("Value")

EVERY = object()
"""The key of a value that depends on every record of a kind."""

LINKS_FROM, WIRING = "links from", "wiring"
"""Two kinds that are no records: a switch's outgoing links with their loads, and which links and
meters there are."""


class Derived:
    """A cache, so that the API need not describe every switch, host and tree at each refresh."""

    def __init__(self) -> None:
        self._values: dict[str, dict[object, Any]] = {}

    def get(self, kind: str, key: object, make: Callable[..., Value], *arguments: Any) -> Value:
        """Return what `make` gave for a record, calling it only if the record has changed."""
        values = self._values.setdefault(kind, {})
        value: Value | None = values.get(key)
        if value is None:
            value = values[key] = make(*arguments)
        return value

    def forget(self, stale: Iterable[tuple[str, object]]) -> None:
        """Drop what was worked out from these kinds and keys."""
        for kind, key in stale if self._values else ():
            if values := self._values.get(kind):
                values.pop(key, None)
                values.pop(EVERY, None)

    def forget_all(self, *kinds: str) -> None:
        """Drop every value of these kinds."""
        for kind in kinds:
            self._values.pop(kind, None)

    def clear(self) -> None:
        """Drop everything, as when the switches' names may have changed."""
        self._values.clear()
