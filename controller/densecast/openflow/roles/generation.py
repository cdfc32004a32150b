"""The generation id with which a controller claims a switch.

A switch refuses a claim whose id is behind the last one that it took, and tells that last id to any
controller that asks. It does not tell whether it has a master. So the id also says whose it is, and
a master keeps raising it: an id that stands still belongs to a controller that has gone.
"""

from __future__ import annotations

from typing import NamedTuple

SLOWEST_PACE = 8

_IDS = 1 << 64
_STATES, _BEATS, _ENDINGS = 1 << 13, 1 << 28, 1 << 7
_IDS_IN_A_TERM = _STATES * _BEATS * _ENDINGS
_PACE_MARK = 0x50
"""An id ends in this plus its pace, which the ids of other kinds of controller seldom do."""

UNCLAIMED = (0, _IDS - 1)
"""What switches give for an id before any controller has claimed them."""

BACK_TO_ZERO = (_IDS // 2, _IDS - 2, 0)
"""Claims that take any id round to 0, which is the only id that some controllers ever use. A switch
refuses those that it is already past."""


class Generation(NamedTuple):
    """The fields of an id, from the most significant.

    `term` rises with each new leader. `state` is a random number that controllers have in common
    if they share a state. `beat` counts the seconds of the term, and `pace` is the number of
    seconds that the master lets pass before it sends a switch the next id.
    """

    term: int
    state: int
    beat: int = 0
    pace: int = 1

    @classmethod
    def of(cls, id: int) -> Generation:
        rest, ending = divmod(id, _ENDINGS)
        rest, beat = divmod(rest, _BEATS)
        term, state = divmod(rest, _STATES)
        pace = ending - _PACE_MARK
        return cls(term, state, beat, pace if 1 <= pace <= SLOWEST_PACE else 1)

    @property
    def id(self) -> int:
        number = (self.term * _STATES + self.state % _STATES) * _BEATS + self.beat
        return (number * _ENDINGS + _PACE_MARK + self.pace) % _IDS

    def shares_state_with(self, id: int) -> bool:
        return self.of(id).state == self.state % _STATES

    def pace_of(self, id: int) -> int:
        """Return the pace that another's id states. One counted up from our own states none."""
        other = self.of(id)
        return 1 if other[:2] == self.of(self.id)[:2] else other.pace

    def is_behind(self, id: int) -> bool:
        """Whether a switch that holds `id` would refuse this one. Ids wrap around."""
        return (self.id - id) % _IDS >= _IDS // 2

    def is_succeeded_by(self, id: int) -> bool:
        """Whether `id` is that of a later leader of the same state."""
        is_later = self.is_behind(id) and self.of(id).term != self.of(self.id).term
        return is_later and self.shares_state_with(id)

    def term_past(self, id: int) -> int:
        """Return a term whose ids are all ahead of `id`, which this one is behind."""
        return self.term + (id - self.id) % _IDS // _IDS_IN_A_TERM + 2
