"""Reading the configuration from a file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from densecast.config.blanks import blank_keys
from densecast.config.sections import Tls
from densecast.config.whole import Config
from densecast.inputs.document import read_document
from densecast.inputs.errors import quoted
from densecast.inputs.schema import validate


def load_config(path: Path | None) -> Config:
    """Read a file, or give the defaults. Paths in a file are relative to its folder."""
    if path is None:
        return Config()
    document = read_document(path)
    config = validate(Config, document)
    config = config.with_blanks(blank_keys(config, document))
    changes: dict[str, Any] = {}
    if "state" in config.model_fields_set and isinstance(config.state, Path):
        changes["state"] = path.parent / config.state
    if config.openflow.tls:
        files = {key: path.parent / file for key, file in config.openflow.tls}
        for key, file in files.items():
            if not file.is_file():
                raise document.error(("openflow", "tls", key), f"{quoted(file)} is not a file")
        changes["openflow"] = config.openflow.model_copy(update={"tls": Tls(**files)})
    return config.model_copy(update=changes)
