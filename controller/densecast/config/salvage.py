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

_SECTION = re.compile(r"(?im)^(?:http|include) *:.*(?:\n(?:[ \t#-].*|$))*")
_OTHER_KEY = re.compile(r"(?im)^[ \t]+(?![ \t-]|listen|token).*")


def salvage_http(first: Path) -> tuple[Endpoint | None, str | None]:
    """`http.listen` and the token, each None if it cannot be read.

    The address is the default one only if every file could be searched, and none has another.
    """
    listen, token = None, None
    default: Endpoint | None = Http().listen
    paths, seen = [first], set()
    for path in paths:
        if (real := os.path.realpath(path)) in seen:
            continue
        seen.add(real)
        try:
            document = _legible_part(path)
            written = dict(document.content.get("http") or {})
            with suppress(InputError):
                only = document._replace(content={key: written.get(key) for key in TOKEN_KEYS})
                token = token or read_token(validate(Http, only), document)
            if written.get("listen") is not None:
                listen = listen or Endpoint.parse(written["listen"])
            paths += included_files(document)
        except (InputError, TypeError, ValueError):
            default = None
    return listen or default, token


def _legible_part(path: Path) -> Document:
    """A file as a document or, if its YAML is broken, only its lines that matter here."""
    text = read_text(path, MAX_BYTES)
    with suppress(InputError):
        if isinstance((document := parse_document(path, text)).content, dict):
            return document
    return parse_document(path, _OTHER_KEY.sub("", "\n".join(_SECTION.findall(text))))
