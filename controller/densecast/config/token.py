"""Reads the API's token from the file or the environment variable that the configuration names."""

from __future__ import annotations

import os

from densecast.config.sections import Http
from densecast.inputs.document import Document
from densecast.inputs.errors import InputError, quoted
from densecast.inputs.text import MIB, read_text


def read_token(http: Http, document: Document) -> str | None:
    """The token, from wherever it is kept. No error repeats it."""
    if http.token_file is not None:
        location = "http", "token_file"
        path = document.folder(location) / http.token_file
        if not os.path.isfile(path):
            raise document.error(location, f"cannot find the file {path}")
        try:
            token, holder = read_text(path, MIB).strip(), str(path)
        except InputError as error:
            raise document.error(location, error) from error
    elif http.token_env is not None:
        location, holder = ("http", "token_env"), f"the variable {quoted(http.token_env)}"
        token = os.environ.get(http.token_env, "").strip()
    else:
        return http.token
    if not token:
        raise document.error(location, f"{holder} holds no token; put a long random text in it")
    if not (token.isascii() and token.isprintable()):
        raise document.error(location, f"{holder} must hold one line of printable ASCII")
    return token
