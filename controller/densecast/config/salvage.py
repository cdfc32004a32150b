"""Finds a running controller's address and token in a configuration that no longer loads."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path

from densecast.config.includes import included_files
from densecast.config.sections import TOKEN_KEYS, Http
from densecast.config.token import read_token
from densecast.inputs.document import MAX_BYTES, Document, parse_document
from densecast.inputs.errors import InputError
from densecast.inputs.schema import validate
from densecast.inputs.text import read_text
from densecast.inputs.units import Endpoint


def salvage_http(path: Path) -> tuple[Endpoint, str | None]:
    """`http.listen` and the token, or the default of each that cannot be read."""
    listen, token = None, None
    for document in _legible_documents(path):
        if not isinstance(written := document.content.get("http"), dict):
            continue
        with suppress(ValueError):
            listen = listen or Endpoint.parse(written.get("listen"))
        with suppress(InputError):
            only = document._replace(content={key: written.get(key) for key in TOKEN_KEYS})
            token = token or read_token(validate(Http, only), document)
    return listen or Http().listen, token


def _legible_documents(first: Path) -> list[Document]:
    paths, seen, documents = [first], set(), []
    for path in paths:
        if os.path.isfile(path) and (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            for document in _legible_parts(path):
                documents.append(document)
                with suppress(InputError):
                    paths += included_files(document)
    return documents


def _legible_parts(path: Path) -> list[Document]:
    """A file as one document or, if its YAML is broken, those of its two sections that are not."""
    parts, text = [], ""
    try:
        text = read_text(path, MAX_BYTES)
        parts.append(parse_document(path, text))
    except InputError:
        for section in re.findall(r"(?im)^(?:http|include) *:.*(?:\n(?:[ #-].*|$))*", text):
            with suppress(InputError):
                parts.append(parse_document(path, section))
    return [part for part in parts if isinstance(part.content, dict)]
