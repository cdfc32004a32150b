"""A page of the decision log, with the decisions that a scope selects."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, Optional

from densecast.engine.topology.hosts import Host
from densecast.engine.view import View
from densecast.ledger.events import Decision
from densecast.views import listings
from densecast.views.controller import Json
from densecast.views.history.scope import Scope

MOST_SEARCHED = 2000
"""One page looks at no more decisions than this, so that a search never holds up the controller."""

ReadLog = Callable[[Optional[int], Optional[int], int], list[tuple[int, Decision]]]
"""Reads up to a number of decisions after one id and before another, with their times of day."""


class Cursor(NamedTuple):
    """Asks for the first decisions past the id `after`, or else the latest that come `before`."""

    limit: int
    after: Optional[int] = None
    before: Optional[int] = None


def page(view: View, hosts: Iterable[Host], read: ReadLog, cursor: Cursor, scope: Scope) -> Json:
    """List one page. `more` says whether to go on, from `next`, or backwards from `previous`."""
    wanted = cursor.limit if scope == Scope() else MOST_SEARCHED
    searched, matches = read(cursor.after, cursor.before, wanted), scope.matcher(hosts)
    found = [
        (id, d)
        for id, d in searched
        if scope.covers(d.time) and matches(d.about.host, d.about.group)
    ]
    first, last = (searched[0][0], searched[-1][0]) if searched else (0, cursor.after or 0)
    if overflows := len(found) > cursor.limit:
        if cursor.after is None:
            found = found[-cursor.limit :]
            first = found[0][0]
        else:
            found = found[: cursor.limit]
            last = found[-1][0]
    return {
        **listings.decisions(view, found, cursor.after),
        "next": last,
        "previous": first,
        "more": overflows or len(searched) == wanted,
    }
