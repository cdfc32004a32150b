"""Warns of what a valid configuration says, but its writer is unlikely to mean."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from densecast.config.blanks import MOST_WARNINGS
from densecast.config.precedence import Entry, Precedence
from densecast.config.sections import Subscriber, Tariff
from densecast.config.whole import Config
from densecast.inputs.document import Document

_VARIABLE = re.compile(r"\$\{\w+.*\}|^\$[A-Z_][A-Z\d_]*$")


def cautions(config: Config, document: Document) -> list[str]:
    """All the warnings of a configuration, each with its line."""
    warnings = [
        *_token_like_a_variable(config, document),
        *_openings(config.channels, "channels", ("senders", "receivers"), document),
        *_openings(config.subscribers, "subscribers", ("switch",), document),
        *_bursts_with_no_rate(config.channels, document),
    ]
    if spare := warnings[MOST_WARNINGS:]:
        warnings[MOST_WARNINGS:] = [f"and {len(spare):,} more warnings"]
    return warnings


def _token_like_a_variable(config: Config, document: Document) -> Iterator[str]:
    if _VARIABLE.search(config.http.token or ""):
        yield (
            f"{document.cite(('http', 'token'))} looks like a variable, but is itself the token,"
            " which is easy to guess; to read a variable, write token_env: NAME in its place"
        )


def _openings(
    entries: Sequence[Entry], heading: str, restrictions: Sequence[str], document: Document
) -> Iterator[str]:
    """Name the entries that drop a wider entry's restriction, without saying that they mean to."""
    precedence = Precedence(entries)
    indices = {id(entry): index for index, entry in enumerate(entries)}
    for index, entry in enumerate(entries):
        if "inherit" in entry.model_fields_set:
            continue
        for key in restrictions:
            if getattr(entry, key) is None and (wider := _giver(precedence, entry, key)):
                yield (
                    f"{document.cite((heading, index))} has no {key}, so it opens up what the entry"
                    f" at {document.place((heading, indices[id(wider)]))} closes; add"
                    " inherit: true, or inherit: false if that is meant"
                )


def _bursts_with_no_rate(entries: Sequence[Tariff], document: Document) -> Iterator[str]:
    precedence = Precedence(entries)
    for index, entry in enumerate(entries):
        needs_a_rate = "burst" in entry.model_fields_set and entry.rate is None
        if needs_a_rate and not _giver(precedence, entry, "rate"):
            burst = document.cite(("channels", index, "burst"))
            yield f"{burst} has no effect, since the entry neither has nor inherits a rate"


def _giver(precedence: Precedence[Entry], entry: Entry, key: str) -> Entry | None:
    """A wider entry from which one would inherit a limit under `key`, for some source or VLAN."""
    for wider in precedence.wider_than(entry):
        shares_some, shares_all = _overlap(entry, wider)
        value = getattr(wider, key)
        is_anyone = isinstance(value, list) and any(not prefix.prefixlen for prefix in value)
        if shares_some and value is not None and not is_anyone:
            return wider
        if shares_all and (is_anyone or not wider.inherit):
            break
    return None


def _overlap(entry: Tariff | Subscriber, wider: Tariff | Subscriber) -> tuple[bool, bool]:
    """Whether a wider entry is for some of an entry's sources and VLANs, and whether for all."""
    shares_all = wider.vlan in (None, entry.vlan)
    shares_some = shares_all or entry.vlan is None
    ours, theirs = getattr(entry, "source", None), getattr(wider, "source", None)
    if theirs is not None:
        shares_all &= ours is not None and ours.subnet_of(theirs)
        shares_some &= ours is None or ours.overlaps(theirs)
    return shares_some, shares_all
