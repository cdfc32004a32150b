"""Reads a YAML file as plain values, and keeps the line of each for error messages.

Scalars stay text, for the schema to interpret: YAML 1.1 would read the node `NO` as false and
`1:30` as 90.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from densecast.inputs.errors import InputError, quoted
from densecast.inputs.text import MIB, read_text

MAX_BYTES = 2 * MIB
MAX_VALUES = 250_000
MAX_DEPTH = 20
CHARACTERS_PER_VALUE = 64
"""A long text counts as several values, since each alias to it is checked again."""

Location = tuple[Any, ...]


class Document(NamedTuple):
    """`blanks` are the places where nothing is written, not even null. They hold None.

    If it was joined from several files, `origins` gives the file and the place of each part.
    """

    path: Path
    content: Any
    lines: dict[Location, int]
    blanks: list[Location]
    origins: Mapping[Location, tuple[Any, Location]] = {}

    def error(self, location: Sequence[Any], cause: object) -> InputError:
        """An error at the line of a key such as ("links", "ports", 0)."""
        path, line, key = self._origin(location)
        return InputError.at(path, line, f"{key}: {cause}" if key else cause)

    def place(self, location: Sequence[Any]) -> str:
        """The file and the line of a key."""
        path, line, _ = self._origin(location)
        return f"{path}:{line}"

    def cite(self, location: Sequence[Any]) -> str:
        """A key with its line, for a warning that follows the name of the first file."""
        path, line, key = self._origin(location)
        return f"line {line}{f' of {path}' * (path != self.path)}: {key}"

    def name(self, location: Sequence[Any]) -> str:
        """A key's name, with its file if that is not the first."""
        path, _, key = self._origin(location)
        return key if path == self.path else f"{key} of {path}"

    def folder(self, location: Sequence[Any]) -> Path:
        """The folder of the file that sets a key."""
        return self._origin(location)[0].parent

    def _origin(self, location: Sequence[Any]) -> tuple[Path, int, str]:
        """The file that sets a key, its line, and its name in that file."""
        part = _longest_start(location, self.origins)
        document, start = self.origins.get(part, (self, part))
        location = (*start, *location[len(part) :])
        line = document.lines.get(_longest_start(location, document.lines), 1)
        return document.path, line, key_name(location)


def _longest_start(location: Sequence[Any], known: Mapping[Location, object]) -> Location:
    start = tuple(location)
    while start and start not in known:
        start = start[:-1]
    return start


def key_name(location: Sequence[Any]) -> str:
    """A key as the manual writes it.

    >>> key_name(("links", "ports", 0))
    'links.ports[0]'
    """
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in location)
    return "".join(steps).lstrip(".")


def read_document(path: Path) -> Document:
    return parse_document(path, read_text(path, MAX_BYTES))


def document_of(content: Mapping[str, Any], name: str) -> Document:
    """Python's values, read as a file of this name in the working folder would be."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return parse_document(Path(name), json.dumps(content, indent=1, default=plain))


def parse_document(path: Path, text: str, keep_case: bool = False) -> Document:
    """Parse the text of a file. Keys are put in lower case, unless `keep_case`."""
    try:
        events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        return _Reader(path, events, keep_case).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        tabs = "; indent with spaces, not tabs" if "\n\t" in text else ""
        raise InputError.at(path, line, f"not valid YAML: {error.problem}{tabs}") from error
    except yaml.YAMLError as error:
        raise InputError.at(path, None, "not valid YAML: it holds control characters") from error


class _Reader:
    def __init__(self, path: Path, events: Iterator[Any], keep_case: bool) -> None:
        self._keep_case = keep_case
        self._path = path
        self._events = events
        self._lines: dict[Location, int] = {}
        self._blanks: list[Location] = []
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def document(self) -> Document:
        content = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                found = self._value(next(self._events), ())
                if content is not None and found is not None:
                    raise self._error(event, "a second YAML document begins; keep one")
                content = content if found is None else found
        return Document(self._path, {} if content is None else content, self._lines, self._blanks)

    def _value(self, event: Any, location: Location) -> Any:
        self._lines.setdefault(location, _line(event))
        if len(location) > MAX_DEPTH:
            raise self._error(event, f"nested more than {MAX_DEPTH} deep")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no anchor before it")
            value, size = self._anchors[event.anchor]
            self._count(event, size)
            return value

        before = self._values
        self._count(event, 1 + len(getattr(event, "value", "")) // CHARACTERS_PER_VALUE)
        if isinstance(event, yaml.ScalarEvent):
            empty = not event.style and event.value.lower() in ("", "~", "null")
            value = None if empty else event.value.strip()
            if location and empty and not event.value:
                self._blanks.append(location)
        elif isinstance(event, yaml.SequenceStartEvent):
            items = enumerate(self._until(yaml.SequenceEndEvent))
            value = [self._value(item, (*location, index)) for index, item in items]
        else:
            value = self._mapping(location)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _mapping(self, location: Location) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._until(yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain word")
            self._count(event, len(event.value) // CHARACTERS_PER_VALUE)
            key = event.value.strip() if self._keep_case else event.value.strip().lower()
            if key in mapping:
                first = self._lines[(*location, key)]
                raise self._error(event, f"{quoted(key)} is already set on line {first}")
            self._lines[(*location, key)] = _line(event)
            mapping[key] = self._value(next(self._events), (*location, key))
        if isinstance(mapping.get("<<"), dict):
            mapping = mapping.pop("<<") | mapping
        return mapping

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self._events), end):
            yield event

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise self._error(event, f"more than {MAX_VALUES:,} values, with aliases expanded")

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError.at(self._path, _line(event), cause)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
