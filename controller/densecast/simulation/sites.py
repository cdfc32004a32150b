"""Finds the worst-off site: the switch whose requests were served for the least of their stays."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

from densecast.ledger.reading import LedgerView
from densecast.ledger.view import Changes


class Sites:
    """Each switch's mean share served. Every request counts alike, whatever its revenue or stay."""

    def __init__(self, ledger: LedgerView) -> None:
        self._ledger = ledger
        self._requests: Counter[int] = Counter()
        self._served: defaultdict[int, float] = defaultdict(float)

    def observe(self, changes: Changes) -> None:
        for request in changes.requests:
            if request.status == "left":
                self._requests[request.switch] += 1
                self._served[request.switch] += request.served_share(self._ledger.now)

    def measures(self, now: float) -> dict[str, Any]:
        requests, served = self._requests.copy(), self._served.copy()
        for request in self._ledger.requests():
            requests[request.switch] += 1
            served[request.switch] += request.served_share(now)
        shares = [(round(served[site] / count, 12), site) for site, count in requests.items()]
        share, site = min(shares, default=(None, None))
        return {"worst_site_share": share, "worst_site": site}
