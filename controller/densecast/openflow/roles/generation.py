"""The generation id with which a controller claims a switch.

A switch refuses a claim whose id is behind the last one that it took, and tells that last id to any
controller that asks. It does not tell whether it has a master. So the id also says whose it is, and
a master keeps raising it: an id that stands still belongs to a controller that has gone.
"""

from __future__ import annotations

from typing import NamedTuple

_IDS = 1 << 64
_STATES, _BEATS, SLOWEST_PACE = 1 << 14, 1 << 28, 1 << 3
_IDS_IN_A_TERM = _STATES * _BEATS * SLOWEST_PACE

UNCLAIMED = (0, _IDS - 1)
"""What switches give for an id before any controller has claimed them."""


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
        """Read an id. One too small to have a term is from a controller of another kind."""
        rest, pace = divmod(id, SLOWEST_PACE)
        rest, beat = divmod(rest, _BEATS)
        term, state = divmod(rest, _STATES)
        return cls(term, state, beat, pace + 1 if term else 1)

    @property
    def id(self) -> int:
        number = (self.term * _STATES + self.state % _STATES) * _BEATS + self.beat
        return (number * SLOWEST_PACE + self.pace - 1) % _IDS

    def shares_state_with(self, id: int) -> bool:
        return self.of(id).state == self.state % _STATES

    def is_behind(self, id: int) -> bool:
        """Whether a switch that holds `id` would refuse this one. Ids wrap around."""
        return (self.id - id) % _IDS >= _IDS // 2

    def term_past(self, id: int) -> int:
        """Return a term whose ids are all ahead of `id`, which this one is behind."""
        return self.term + (id - self.id) % _IDS // _IDS_IN_A_TERM + 2
