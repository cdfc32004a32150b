"""Stored values as JSON, checked against their types when read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, TypeVar, get_args

import msgspec

from densecast.ledger.events import Event
from densecast.store.database import Rows

Value = TypeVar("Value")
Kinds = Mapping[str, type]
"""Each kind of record, and the type of its values."""

Records = dict[str, list[Any]]
"""Decoded values, by kind."""

Change = tuple[str, object, object]
"""A record's kind, its key, and its value, or None if it is gone."""

_EVENTS = {kind.__name__: kind for kind in get_args(Event)}
_encode = msgspec.json.Encoder().encode
_decoder: Callable[[Any], msgspec.json.Decoder[Any]] = cache(msgspec.json.Decoder)


def encode(value: object) -> str:
    """Write a value as JSON."""
    return _encode(value).decode()


def decode(kind: type[Value], text: str) -> Value:
    """Read JSON as a value of a type. Raises ValueError if it is not one."""
    try:
        value: Value = _decoder(kind).decode(text)
    except (msgspec.DecodeError, TypeError) as error:
        raise ValueError(error) from error
    return value


def stored_key(kind: str, key: object) -> str:
    return kind + encode(key)


def encode_rows(changes: Iterable[Change]) -> Rows:
    """Turn changed records into the rows that store them."""
    return {
        stored_key(kind, key): None if value is None else (kind, encode(value))
        for kind, key, value in changes
    }


def decode_records(kinds: Kinds, rows: Iterable[tuple[str, str]]) -> Records:
    """Decode (kind, JSON) rows of the given kinds. A kind with no rows has an empty list."""
    records: Records = {kind: [] for kind in kinds}
    for kind, text in rows:
        if kind in kinds:
            records[kind].append(decode(kinds[kind], text))
    return records


def encode_event(event: Event) -> str:
    """Write an event as its class's name and its fields."""
    return f"{type(event).__name__} {encode(event)}"


def decode_event(text: str) -> Event:
    """Read what `encode_event` wrote. Raises ValueError on anything else."""
    name, _, fields = text.partition(" ")
    if name not in _EVENTS:
        raise ValueError(f"unknown event {name[:40]!r}")
    event: Event = decode(_EVENTS[name], fields)
    return event
