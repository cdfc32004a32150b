"""Finds a link's capacity among its attributes. A weight, a cost or a length is never one."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from densecast.formats.graphs.drawing import Attributes, lowered
from densecast.inputs import units
from densecast.inputs.headings import heading, is_bare_number, with_unit

_NAMES = re.compile(
    r"(link|line|port|max)?(capacity|cap|bandwidth|bw|speed|rate|bitrate|datarate|kapazität)"
)
_UNIT_ALONE = re.compile(r"[kmg]?(bps|bits?)")
_LABELS = ("linklabel", "label")


class Stated(NamedTuple):
    """What an edge says of its capacity. `unread` is a value that could not be used."""

    capacity_bps: int | None = None
    unread: str | None = None


@lru_cache(1024)
def capacity_unit(title: str) -> str | None:
    """The unit that a capacity's heading implies, "" if none, and None for other headings."""
    name, unit = heading(title)
    if name == "linkspeedraw":
        return "bit"
    if _UNIT_ALONE.fullmatch(name):
        return name
    if not _NAMES.fullmatch(name):
        return None
    return unit or ("Mbit" if name == "bw" else "")  # As in Mininet.


def bears_on_capacity(title: str) -> bool:
    """Whether `stated_capacity` reads the attribute with this name."""
    name = title.strip().lower()
    stems = (title, name.removesuffix("units"))
    return name in ("unit", *_LABELS) or any(capacity_unit(stem) is not None for stem in stems)


def stated_capacity(attributes: Attributes, bare_unit: str = "") -> Stated:
    """Read an edge's capacity. `bare_unit` is for a capacity that is a number alone."""
    unread = None
    plain = lowered(attributes)
    for key in sorted(map(str, attributes), key=lambda key: key.lower() != "linkspeedraw"):
        if (unit := capacity_unit(key)) is None:
            continue
        unit = unit or str(plain.get(f"{key.lower()}units") or plain.get("unit") or bare_unit)
        stated = _read(str(attributes.get(key)).strip(), unit)
        if stated.capacity_bps:
            return stated
        unread = stated.unread or unread
    for key in _LABELS:
        label = " ".join(str(plain.get(key, "")).split())
        is_metres = re.fullmatch(r"[\d.,]+ ?m", label)
        if not is_metres and (stated := _read(label, "")).capacity_bps:
            return stated
    return Stated(unread=unread)


@lru_cache(1024)
def _read(value: str, unit: str) -> Stated:
    if value.lower() in ("", "none", "nan") or (is_bare_number(value) and not value.strip("0.,")):
        return Stated()
    try:
        return Stated(units.rate_bps(with_unit(value, unit)))
    except ValueError:
        return Stated(unread=value)
