"""Joins a configuration and the files that it includes into one document."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from densecast.admission.catalogue import anchored
from densecast.config.values import Files
from densecast.inputs.document import Document, Location, read_document
from densecast.inputs.errors import quoted
from densecast.inputs.schema import Section, validate

_POLICY_KEYS = (("admission", "policy"), ("admission", "shadow"))


class _Inclusions(Section):
    include: Files = []


def with_includes(document: Document) -> Document:
    """The document with all that it includes. Lists are joined, and other keys are set once."""
    whole = _Whole(document)
    for each in _documents(document):
        whole.add(each)
    return whole.document


def included_files(document: Document) -> list[Path]:
    """The files that a document names under `include`, each taken from the document's folder."""
    if not isinstance(document.content, dict):
        raise document.error((), f"{quoted(document.content)} should be keys with values")
    only = document._replace(content={"include": document.content.get("include")})
    return [document.path.parent / file for file in validate(_Inclusions, only).include]


def _documents(first: Document) -> Iterator[Document]:
    documents, seen = [first], {os.path.realpath(first.path)}
    for document in documents:
        for index, path in enumerate(included_files(document)):
            if not os.path.isfile(path):
                raise document.error(("include", index), f"cannot find the file {path}")
            if (real := os.path.realpath(path)) in seen:
                cause = f"{path} is already part of the configuration; a file can be read only once"
                raise document.error(("include", index), cause)
            seen.add(real)
            documents.append(read_document(path))
        yield document


class _Whole:
    """Adds up documents, and notes which of them each value came from."""

    def __init__(self, first: Document) -> None:
        self._first = first
        self._origins: dict[Location, tuple[Document, Location]] = {}
        self._blanks: dict[Location, None] = {}
        self._content: Any = {}

    @property
    def document(self) -> Document:
        blanks = list(self._blanks)
        return self._first._replace(content=self._content, blanks=blanks, origins=self._origins)

    def add(self, document: Document) -> None:
        self._added, self._has_value = document, set[Location]()
        self._offsets: dict[Location, int] = {}
        content = {key: value for key, value in document.content.items() if key != "include"}
        self._content = self._joined(self._content, content, ())
        blanks = map(self._moved, document.blanks)
        self._blanks |= dict.fromkeys(each for each in blanks if each not in self._has_value)

    def _joined(self, old: Any, new: Any, location: Location) -> Any:
        if old is not None and new is None:
            self._has_value.add(location)
            return old
        if old is None:
            self._origins[location] = self._added, location
            self._blanks.pop(location, None)
        if location in _POLICY_KEYS and self._added is not self._first:
            new = _anchored(new, self._added.path.parent.absolute())
        if isinstance(new, dict) and isinstance(old, (dict, type(None))):
            old = old or {}
            return old | {k: self._joined(old.get(k), v, (*location, k)) for k, v in new.items()}
        if old is None:
            return new
        if not (isinstance(old, list) and isinstance(new, list)):
            cause = f"is already set at {self.document.place(location)}; keep one"
            raise self._added.error(location, cause)
        self._offsets[location] = len(old)
        for index in range(len(new)):
            self._origins[(*location, len(old) + index)] = self._added, (*location, index)
        return old + new

    def _moved(self, location: Location) -> Location:
        """Where a value of the added document is in the whole."""
        for depth, step in enumerate(location):
            if offset := self._offsets.get(location[:depth]):
                return (*location[:depth], offset + step, *location[depth + 1 :])
        return location


def _anchored(policies: Any, folder: Path) -> Any:
    """Name policies' files in full. A name that cannot be read is left for the checks to refuse."""
    if isinstance(policies, list):
        return [_anchored(each, folder) for each in policies]
    try:
        return anchored(policies, folder) if isinstance(policies, str) else policies
    except ValueError:
        return policies
