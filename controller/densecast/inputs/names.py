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


def bare(name: str) -> str:
    """A folded name without accents or closing punctuation. Two that match may be one, mistyped.

    >>> bare("Köln.")
    'koln'
    """
    letters = unicodedata.normalize("NFKD", folded(name))
    return "".join(c for c in letters if not unicodedata.combining(c)).rstrip(".,;:")


def natural(name: str) -> str:
    """A key that sorts names by the value of the numbers in them.

    >>> sorted(["s10", "S2"], key=natural)
    ['S2', 's10']
    """
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name.lower())
