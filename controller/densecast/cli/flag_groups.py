"""Lets commands share a group of flags, declared once as the fields of a dataclass."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass argument as flags, and gather them again to call."""
    groups: dict[str, Any] = {}
    flags: list[inspect.Parameter] = []
    for name, argument in inspect.signature(command).parameters.items():
        if is_dataclass(argument.annotation):
            groups[name] = argument.annotation
            flags += inspect.signature(groups[name]).parameters.values()
        else:
            flags.append(argument)

    @wraps(command)
    def gathered(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    named = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags]
    gathered.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]
    gathered.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return gathered
