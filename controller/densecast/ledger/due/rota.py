"""Rations re-planning, which moves trees to cheaper ones.

Requests pay for the work, which is counted in arcs. So it is bounded for each request, a replay
does the same, and a trace earns the same at any speed.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Optional

from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId
from densecast.ledger.view import BookView

GRANT = 100
"""The arcs that re-planning may visit for one request. A move costs as much again."""

MOST_GRANTS = 20
"""How many grants can be saved up, and so how many trees can move in one event."""


@dataclass
class Rota:
    """Gives the channels turns in order of id, for as long as it has credit."""

    credit: int = 0
    last: Optional[ChannelId] = None

    def turns(self, view: BookView) -> Iterator[Channel]:
        """One turn for each channel at most. Credit that is left after all of them lapses."""
        ids = view.channel_ids
        first = bisect_right(ids, self.last) if self.last else 0
        for index in range(first, first + len(ids)):
            if self.credit <= 0:
                return
            self.last = ids[index % len(ids)]
            yield view.channels[self.last]
        self.credit = min(0, self.credit)

    def spend(self, work: int) -> None:
        """Pay for one turn."""
        self.credit -= 1 + work


@dataclass
class Replanning:
    """The work that is paid for and not yet done."""

    trees: Rota = field(default_factory=Rota)

    @property
    def due(self) -> bool:
        """Whether the next tick has trees to look at."""
        return self.trees.credit > 0

    def grant(self, share: float) -> None:
        self.trees.credit = min(MOST_GRANTS * GRANT, self.trees.credit + round(share * GRANT))
