"""Decides what becomes of a key that a file leaves with no value."""

from __future__ import annotations

from typing import Any

from densecast.config.sections import OpenFlow, Subscriber, Tariff
from densecast.inputs.document import Document
from densecast.inputs.schema import Section

MOST_WARNINGS = 20


def blank_keys(valid: Section, document: Document) -> list[str]:
    """Warn of the blank keys in a valid document, and refuse one that would let anyone in."""
    warnings = []
    for location in document.blanks:
        section: Any = None
        value: Any = valid
        for step in location:
            section = value
            value = value[step] if isinstance(value, list) else getattr(value, str(step), None)
        if _restricts(section, location[-1]):
            cause = "is empty, which would let anyone in; give it a value, or remove the key"
            raise document.error(location, cause)
        if not isinstance(value, Section) and value != []:  # A heading may have nothing under it.
            warnings.append(f"{document.cite(location)} is empty, so it counts as absent")
    if spare := warnings[MOST_WARNINGS:]:
        warnings[MOST_WARNINGS:] = [f"and {len(spare):,} more keys are empty"]
    return warnings


def _restricts(section: object, key: str) -> bool:
    """Whether a key keeps someone out. `http.token` is required wherever it would."""
    if isinstance(section, OpenFlow):
        return key == "tls" and not section.listen.is_loopback
    if isinstance(section, Subscriber):
        return key in ("switch", "port")
    return isinstance(section, Tariff) and key in ("senders", "receivers")
