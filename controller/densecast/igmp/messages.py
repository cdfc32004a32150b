"""Reports, queries and hellos as values, whichever family carries them.

Versions are IGMP's throughout: MLDv1 is version 2, and MLDv2 is version 3.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple, Union

from densecast.igmp.addresses import ANY, UNSPECIFIED


class Change(IntEnum):
    """The type of a record (RFC 3376, section 4.2.12)."""

    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class Record(NamedTuple):
    """What a report says of one group."""

    change: Change
    group: str
    sources: tuple[str, ...] = ()


class Report(NamedTuple):
    """A host's report. An older report or leave has its v3 record (RFC 3376, section 7.3.2)."""

    sender: str
    version: int
    records: tuple[Record, ...]


class Query(NamedTuple):
    """A querier's question. `robustness` and `interval` are 0 where it does not state them."""

    sender: str
    version: int
    group: str = ANY
    max_response: float = 10.0
    sources: tuple[str, ...] = ()
    suppress: bool = False
    robustness: int = 0
    interval: float = 0.0

    @property
    def is_general(self) -> bool:
        return self.group in UNSPECIFIED


class Hello(NamedTuple):
    """A PIM router's hello. It counts as present for `hold` seconds, so 0 is a goodbye."""

    sender: str
    hold: float


Message = Union[Report, Query, Hello]
