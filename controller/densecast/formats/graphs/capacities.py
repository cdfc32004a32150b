"""Finds a link's capacity among its attributes. A weight, a cost or a length is never one."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NamedTuple

from densecast.formats.graphs.drawing import Attributes, lowered
from densecast.inputs import units
from densecast.inputs.headings import heading, is_bare_number, with_unit

_NAMES = re.compile(
    r"(link|line|port|max)?(capacity|cap|bandwidth|bw|speed|rate|bitrate|datarate|kapazität)"
)
_UNIT_ALONE = re.compile(r"[kmg]?(bps|bits?)")


class Stated(NamedTuple):
    """What an edge says of its capacity. `unread` is a value that could not be used."""

    capacity_bps: int | None = None
    unread: str | None = None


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


def stated_capacity(attributes: Attributes, bare_unit: str = "") -> Stated:
    """Read an edge's capacity. `bare_unit` is for a capacity that is a number alone."""
    unread = None
    plain = lowered(attributes)
    for key in sorted(map(str, attributes), key=lambda key: key.lower() != "linkspeedraw"):
        value = str(attributes.get(key)).strip()
        if (unit := capacity_unit(key)) is None or value.lower() in ("", "none", "nan"):
            continue
        if is_bare_number(value) and not value.strip("0.,"):
            continue
        unit = unit or str(plain.get(f"{key.lower()}units") or plain.get("unit") or bare_unit)
        try:
            return Stated(units.rate_bps(with_unit(value, unit)))
        except ValueError:
            unread = value
    for key in ("linklabel", "label"):
        label = " ".join(str(plain.get(key, "")).split())
        with suppress(ValueError):
            if not re.fullmatch(r"[\d.,]+ ?m", label):  # Metres.
                return Stated(units.rate_bps(label))
    return Stated(unread=unread)
