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
from densecast.inputs.document import read_document
from densecast.inputs.errors import quoted
from densecast.inputs.schema import validate


def load_config(path: Path | None, needs_token: bool = True) -> Config:
    """Read a file and those it includes, or give the defaults.

    A path is relative to the folder of the file that has it. A token that is kept elsewhere is
    read into `http.token` only for a caller that needs it, since few users may be allowed to.
    """
    if path is None:
        return Config()
    document = with_includes(read_document(path))
    config = validate(Config, document)
    config = config.with_blanks(blank_keys(config, document))
    config = config.with_cautions(cautions(config, document))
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
    if needs_token and (token := read_token(config.http, document)):
        changes["http"] = config.http.model_copy(update={"token": token})
    return config.model_copy(update=changes)
