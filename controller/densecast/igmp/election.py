"""Who is querier on a segment, and when our general queries go out (RFC 3376, section 6.6.2)."""

from __future__ import annotations

import math
from collections.abc import Iterator

from densecast.config import Igmp, Mld
from densecast.igmp.addresses import ANY, ANY6, UNSPECIFIED, family, packed
from densecast.igmp.messages import Query

STAND_IN = str(Igmp().address)
"""The default address of queries, which is on nobody's subnet.

A host that filters by reverse path drops queries from it, but takes them from 0.0.0.0. A router
might give up being querier on hearing 0.0.0.0. So that address is used only toward a member that
has not answered, or where no router has been heard for a long time.
"""

FIRST_RESPONSE = 1.0
"""The time to answer a port's first queries, which find the hosts that had already joined."""


class Election:
    """Sends general queries, unless a querier with a lower address has been heard lately.

    `robustness` and `interval` are those of whoever is querier. `alone_since` is when any other
    querier was last heard.
    """

    def __init__(self, settings: Igmp, mld: Mld | None, now: float) -> None:
        self.address = str(mld.address if mld else settings.address)
        self.version = mld.version + 1 if mld else settings.version
        self.elected = True
        self.robustness = settings.robustness
        self.interval = settings.query_interval
        self.alone_since = now
        self._settings = settings
        self._general = ANY6 if mld else ANY
        self._version_in_use = self.version
        self._regular_due = now
        self._startup_queries = settings.robustness
        self._urgent: list[float] = [now]
        self._urgent_response = FIRST_RESPONSE

    @property
    def due(self) -> float:
        """When `advance` next has something to do."""
        return min(self._regular_due, self._urgent[0] if self._urgent else math.inf)

    def ask_now(self, now: float, response: float) -> None:
        """Send a general query at once, and again in case it is lost.

        These go out even where another is querier, as a snooping switch's do when the topology
        changes (RFC 4541, section 2.1.1). They leave the election as it is.
        """
        self._urgent, self._urgent_response = [now, now + response], response

    def hear(self, query: Query, now: float) -> bool:
        """Note another's query, and say whether its sender wins. 0.0.0.0 never does (RFC 4541)."""
        if query.sender in UNSPECIFIED or family(query.sender) != family(self.address):
            return False
        self.alone_since = now
        if self.address != ANY and packed(query.sender) >= packed(self.address):
            return False
        settings = self._settings
        self.elected, self._startup_queries = False, 0
        self._version_in_use = min(self.version, query.version)
        self.robustness = query.robustness or settings.robustness
        self.interval = query.interval or settings.query_interval
        patience = self.robustness * self.interval + settings.query_response_interval / 2
        self._regular_due = now + patience
        if query.is_general:
            self._urgent = []
        return True

    def advance(self, now: float) -> Iterator[Query]:
        """Give the general query that is due, if one is."""
        if now < self.due:
            return
        settings = self._settings
        response = settings.query_response_interval
        if self._urgent and self._urgent[0] <= now:
            del self._urgent[0]
            response = min(response, self._urgent_response)
        if self._regular_due <= now:
            self.elected, self._version_in_use = True, self.version
            self.robustness, self.interval = settings.robustness, settings.query_interval
            self._startup_queries = max(0, self._startup_queries - 1)
            self._regular_due = now + self.interval / (4 if self._startup_queries else 1)
        yield self.query(self._general, response)

    def query(self, group: str, response: float) -> Query:
        """A query of ours, about one group or all."""
        version = self._version_in_use
        return Query(
            self.address, version, group, response, (), False, self.robustness, self.interval
        )
