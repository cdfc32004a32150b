"""The generation id with which a controller claims a switch.

A switch refuses a claim whose id is behind the last one that it took, and tells that last id to any
controller that asks. It does not tell whether it has a master. So the id also says whose it is, and
a master keeps raising it: an id that stands still belongs to a controller that has gone.
"""

from __future__ import annotations

from typing import NamedTuple

_BEAT_BITS, _STATE_BITS = 30, 14
_TERM_SHIFT = _BEAT_BITS + _STATE_BITS
_STATES, _IDS = 1 << _STATE_BITS, 1 << 64

UNCLAIMED = (0, _IDS - 1)
"""What switches give for an id before any controller has claimed them."""


class Generation(NamedTuple):
    """The fields of an id, from the most significant.

    `term` rises with each new leader. `state` is a random number that controllers have in common
    if they share a state. `beat` counts the seconds of the term.
    """

    term: int
    state: int
    beat: int = 0

    @property
    def id(self) -> int:
        state = self.state % _STATES
        return ((self.term << _TERM_SHIFT) + (state << _BEAT_BITS) + self.beat) % _IDS

    def shares_state_with(self, id: int) -> bool:
        return (id >> _BEAT_BITS) % _STATES == self.state % _STATES

    def is_behind(self, id: int) -> bool:
        """Whether a switch that holds `id` would refuse this one. Ids wrap around."""
        return (self.id - id) % _IDS >= _IDS // 2

    def term_past(self, id: int) -> int:
        """Return a term whose ids are all ahead of `id`, which this one is behind."""
        return self.term + ((id - self.id) % _IDS >> _TERM_SHIFT) + 2
