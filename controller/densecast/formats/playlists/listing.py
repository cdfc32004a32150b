"""One entry of a playlist as it is written, before its addresses are checked."""

from __future__ import annotations

from typing import NamedTuple


class Listing(NamedTuple):
    """One entry. `source` and `name` are empty where the file gives none.

    `rate_assumed` says that the share of headers in the rate rests on an assumption.
    """

    line: int
    group: str
    source: str
    name: str
    rate_bps: int | None = None
    rate_assumed: bool = False


class Unusable(NamedTuple):
    """An entry that names no group, and why."""

    line: int
    cause: str
