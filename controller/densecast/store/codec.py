"""Stored values as JSON, checked against their types when read."""

from __future__ import annotations

from functools import cache
from typing import Any, TypeVar, get_args

from pydantic import TypeAdapter
from pydantic_core import to_json

from densecast.engine.books.events import Event

Value = TypeVar("Value")
_EVENTS = {kind.__name__: kind for kind in get_args(Event)}


def encode(value: object) -> str:
    return to_json(value).decode()


def decode(kind: type[Value], text: str) -> Value:
    """Raises ValueError if the text is not of that kind."""
    value: Value = _adapter(kind).validate_json(text)  # type: ignore[arg-type]
    return value


def encode_event(event: Event) -> str:
    return f"{type(event).__name__} {encode(event)}"


def decode_event(text: str) -> Event:
    name, _, fields = text.partition(" ")
    if name not in _EVENTS:
        raise ValueError(f"unknown event {name[:40]!r}")
    event: Event = decode(_EVENTS[name], fields)
    return event


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
