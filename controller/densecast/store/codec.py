"""Stored values as JSON, checked against their types when read."""

from __future__ import annotations

from typing import TypeVar, get_args

import msgspec

from densecast.ledger.events import Event

Value = TypeVar("Value")
_EVENTS = {kind.__name__: kind for kind in get_args(Event)}


def encode(value: object) -> str:
    return msgspec.json.encode(value).decode()


def decode(kind: type[Value], text: str) -> Value:
    """Raises ValueError if the text is not of that kind."""
    try:
        return msgspec.json.decode(text, type=kind)
    except msgspec.DecodeError as error:
        raise ValueError(error) from error


def encode_event(event: Event) -> str:
    return f"{type(event).__name__} {encode(event)}"


def decode_event(text: str) -> Event:
    name, _, fields = text.partition(" ")
    if name not in _EVENTS:
        raise ValueError(f"unknown event {name[:40]!r}")
    event: Event = decode(_EVENTS[name], fields)
    return event
