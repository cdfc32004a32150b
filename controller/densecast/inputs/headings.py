"""Splits a column's heading into a name and a unit, however it is spelt."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_BRACKETED = re.compile(r"(.*?)\s*[(\[](?:in )?([^()\[\]]*)[)\]]")
_RATE = r"[kmgt]?(?:bits?|bytes?|b)(?:/s|/sec|ps|_s|_per_s)|[kmgt]?bits?|[kmg]b|bytes?"
_TIME = r"s|secs?|seconds?|ms|msec|millis|milliseconds|us|ns|mins?|minutes?|h|hrs?|hours?"
_SUFFIXED = re.compile(rf"(.+?)(?:[\s_,-]+(?:in[\s_])?|\s*/\s*)({_RATE}|{_TIME})", re.IGNORECASE)
_CAMEL = re.compile(r"(.*[a-z])([KMG]bps|[KMG]bits?|Bps|Ms|Secs?|Seconds|Minutes|Hours)")


class Heading(NamedTuple):
    """`name` holds only lower-case letters and digits. `unit` keeps its case, and may be empty."""

    name: str
    unit: str = ""


@lru_cache(1024)
def heading(text: str) -> Heading:
    """The name and the unit of a heading.

    >>> heading("Bandwidth (Mbps)"), heading("holding_time_min")
    (Heading(name='bandwidth', unit='Mbps'), Heading(name='holdingtime', unit='min'))
    """
    text = unicodedata.normalize("NFKC", text[:100]).replace("μ", "u").strip()
    match = _BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text) or _CAMEL.fullmatch(text)
    name, unit = (match[1], match[2].strip()) if match else (text, "")
    unit = re.sub(
        "_(per_)?s$", "/s", "bps" if unit == "Bps" and match and match.re is _CAMEL else unit
    )
    return Heading(re.sub(r"[\W_]", "", name.casefold()), unit)


def with_unit(cell: str, unit: str) -> str:
    """Give a bare number its column's unit. A cell with a unit of its own keeps that.

    >>> with_unit("4", "Mbps"), with_unit("500kbit", "Mbps")
    ('4 Mbps', '500kbit')
    """
    return f"{cell} {unit}" if unit and is_bare_number(cell) else cell


def is_bare_number(cell: str) -> bool:
    """Whether a cell looks like a number with no unit, with any decimal or grouping marks."""
    return bool(re.fullmatch(r"[+−-]?[.,]?\d[\d.,'\s\u2019]*([eE][+-]?\d+)?", cell))
