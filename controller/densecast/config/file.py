"""Reading the configuration from a file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from densecast.config.blanks import blank_keys
from densecast.config.cautions import cautions
from densecast.config.includes import with_includes
from densecast.config.sections import Tls
from densecast.config.token import read_token
from densecast.config.whole import Config
from densecast.inputs.document import Document, document_of, read_document
from densecast.inputs.errors import quoted
from densecast.inputs.schema import validate


def load_config(path: Path | None) -> Config:
    """Read a file, those it includes and its token, or give the defaults."""
    config = config_of(document := read_config(path))
    http = config.http.model_copy(update={"token": read_token(config.http, document)})
    return config if http.token == config.http.token else config.model_copy(update={"http": http})


def read_config(path: Path | None) -> Document:
    """A file and those it includes, as they are written. No file is like an empty one."""
    return with_includes(read_document(path) if path else document_of({}, "the defaults"))


def config_of(document: Document) -> Config:
    """Check a configuration. A path in it is relative to the folder of the file that has it.

    A token that is kept elsewhere is not read, since few users may be allowed to.
    """
    config = validate(Config, document)
    config = config.with_cautions([*blank_keys(config, document), *cautions(config, document)])
    changes: dict[str, Any] = {}
    if "state" in config.model_fields_set and isinstance(config.state, Path):
        changes["state"] = document.folder(("state",)) / config.state
    if config.openflow.tls:
        files = {}
        for key, name in config.openflow.tls:
            location = "openflow", "tls", key
            files[key] = document.folder(location) / name
            if not files[key].is_file():
                raise document.error(location, f"{quoted(files[key])} is not a file")
        changes["openflow"] = config.openflow.model_copy(update={"tls": Tls(**files)})
    return config.model_copy(update=changes)
