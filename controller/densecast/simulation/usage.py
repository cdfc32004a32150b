"""Averages link loads and tree sizes over time, working only on what each event changed."""

from __future__ import annotations

from dataclasses import dataclass

from densecast.ledger.events import ChannelId
from densecast.ledger.reading import LedgerView
from densecast.ledger.view import Changes
from densecast.network.links import Port
from densecast.simulation.details import LinkUse


@dataclass
class _Level:
    """A quantity that changes in steps, with its integral over time and its peak."""

    value: float = 0.0
    since: float = 0.0
    integral: float = 0.0
    peak: float = 0.0

    def set(self, value: float, now: float) -> None:
        self.integral += self.value * (now - self.since)
        self.value, self.since = value, now
        if value > self.peak:
            self.peak = value

    def mean(self, start: float, now: float) -> float:
        integral = self.integral + self.value * (now - self.since)
        return integral / (now - start) if now > start else self.value


class Usage:
    """Watches a ledger from its first request on. Failed links count, and hosts' ports do not."""

    def __init__(self, ledger: LedgerView) -> None:
        self._ledger = ledger
        self._start: float | None = None
        self._reserved: dict[Port, _Level] = {}
        self._cables = {link.tail: link for link in ledger.network.between_switches()}
        self._bypass_shares: dict[Port, float] = {}
        self._bypasses = _Level()
        self._sizes: dict[ChannelId, int] = {}
        self._trees = _Level()
        self._tree_links = _Level()

    def observe(self, changes: Changes) -> None:
        ledger, now = self._ledger, self._ledger.now
        if self._start is None and changes.decisions:
            self._start = now
        for tail in changes.links:
            if (link := ledger.network.links.get(tail)) and not link.faces_host:
                self._cables[tail] = link
        if not changes.reservations:
            return
        for tail in changes.reservations:
            link = ledger.network.links.get(tail)
            if tail not in self._reserved:
                self._reserved[tail] = _Level()
            self._reserved[tail].set(link.reserved_bps if link else 0, now)
            if (link and link.bypass_bps) or tail in self._bypass_shares:
                self._note_bypass(tail, link.bypass_bps / link.capacity_bps if link else 0.0)
        total = self._tree_links.value
        for id in changes.channels:
            total -= self._sizes.pop(id, 0)
            links = ledger.channels[id].links if id in ledger.channels else {}
            hosts = sum(link.faces_host for link in links.values()) if ledger.network.limited else 0
            if len(links) > hosts:
                self._sizes[id] = len(links) - hosts
                total += self._sizes[id]
        self._trees.set(len(self._sizes), now)
        self._tree_links.set(total, now)

    def links(self, now: float) -> list[LinkUse]:
        """What streams reserved on each direction of each cable."""
        uses = []
        for link in self._cables.values():
            level = self._reserved.get(link.tail) or _Level()
            mean_bps = level.mean(self._start or 0.0, now)
            uses.append(LinkUse(link.tail, link.head, link.capacity_bps, mean_bps, level.peak))
        return uses

    def bypass_share(self, now: float) -> float:
        """The mean share of a link's capacity that was booked for bypasses."""
        return self._bypasses.mean(self._start or 0.0, now) / max(1, len(self._cables))

    def tree_cost(self, now: float) -> float | None:
        """The mean number of links in a tree, or None if none was built."""
        trees, links = (
            each.mean(self._start or 0.0, now) for each in (self._trees, self._tree_links)
        )
        return links / trees if trees else None

    def _note_bypass(self, tail: Port, share: float) -> None:
        change = share - self._bypass_shares.get(tail, 0.0)
        self._bypass_shares[tail] = share
        self._bypasses.set(self._bypasses.value + change, self._ledger.now)
