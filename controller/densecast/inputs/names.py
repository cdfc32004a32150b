"""Decides when two spellings are one name."""

from __future__ import annotations

import re
import unicodedata

_WHOLE_FLOAT = re.compile(r"\d{1,15}\.0+|\d\.\d+e\+0\d")


def folded(name: str) -> str:
    """A name without its letter case, its spare spaces or, for a whole number, its decimals.

    >>> folded(" New  YORK"), folded("7.0")
    ('new york', '7')
    """
    text = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    if _WHOLE_FLOAT.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return text
