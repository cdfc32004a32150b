"""The ledger's requests: one for each source that a member or a router wants and may have."""

from __future__ import annotations

from collections.abc import Container, Iterator
from contextlib import contextmanager

from densecast.engine.clock import EngineClock
from densecast.engine.membership.interests import Interests
from densecast.engine.membership.routers import Routers, SegmentId
from densecast.engine.notices import Notices
from densecast.engine.output import Submit
from densecast.engine.settings import Settings
from densecast.igmp.addresses import family
from densecast.ledger.events import (
    ChannelId,
    Ending,
    Join,
    Leave,
    Logged,
    PrioritySet,
    Receiver,
    Subject,
)
from densecast.ledger.reading import LedgerView
from densecast.network.lans import Lans


class Requests:
    """Makes and ends requests.

    An `awaited` receiver has been asked for its address. Its requests are neither made nor priced
    until it answers, but a leave ends them.
    """

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        ledger: LedgerView,
        submit: Submit,
        lans: Lans,
        interests: Interests,
        routers: Routers,
        awaited: Container[tuple[Receiver, int]],
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._interests, self._routers, self._awaited = interests, routers, awaited
        self._channels, self._network = ledger.channels, ledger.network
        self._submit, self._lans = submit, lans
        self._cause: Ending = "leave"

    @contextmanager
    def because_of(self, cause: Ending) -> Iterator[None]:
        """Log this cause for the requests that end within the block, in place of their leaving."""
        self._cause = cause
        try:
            yield
        finally:
            self._cause = "leave"

    def reconcile(self, channel: ChannelId, receiver: Receiver, paid: float = 0.0) -> None:
        """Bring one receiver's request in line with what it wants. A new one has `paid` this."""
        for name in self._names(channel, receiver):
            if not self._is_held(channel, name):
                self._set(channel, name, self._offer(channel, name), paid)

    def reconcile_channel(self, channel: ChannelId) -> None:
        """Bring all of a channel's requests in line, dearest first."""
        group = channel[1:]
        receivers = {
            *self._interests.receivers(group),
            *(name for router in self._routers.serving(group) for name in router.receivers),
            *self._channels[channel].requests,
        }
        for receiver in sorted(receivers, key=lambda r: (-self._worth(channel, r), r)):
            self.reconcile(channel, receiver)

    def _names(self, id: ChannelId, receiver: Receiver) -> list[Receiver]:
        """The addresses under which to look for a receiver's request. Duplicates are ended.

        An IPv6 host has several addresses, and its request keeps the one that it was made under.
        A host that has gone is no longer known by them, so a leave looks at its whole port.
        """
        if family(id.group) == 4:
            return [receiver]
        channel = self._channels[id]
        held = [n for n in self._interests.aliases(receiver, id.vlan) if n in channel.requests]
        held.sort(key=lambda name: not channel.requests[name].promised)
        for name in held[1:]:
            self._submit(Leave(self._clock.now, id, name))
        if held or self._interests.wants(id, receiver):
            return held[:1] or [receiver]
        nearby = channel.at.get(self._network.node_at(receiver.port), ())
        return [receiver, *[r.receiver for r in nearby if r.receiver.port == receiver.port]]

    def _worth(self, channel: ChannelId, receiver: Receiver) -> float:
        """A receiver's revenue as a member, or else as a router. Requests are sorted by it."""
        revenue = self._interests.revenue(channel, receiver)
        return self._router_revenue(channel) if revenue is None else revenue

    def _is_held(self, channel: ChannelId, receiver: Receiver) -> bool:
        awaited = (receiver, channel.vlan) in self._awaited
        return awaited and self._interests.wants(channel, receiver)

    def _offer(self, channel: ChannelId, receiver: Receiver) -> float | None:
        """The revenue that a receiver brings to a channel, or None if it makes no request."""
        if not self._lans.share(self._channels[channel].switch, receiver.port.switch):
            request = self._channels[channel].requests.get(receiver)
            if not (request and request.promised):
                return None
        revenue = self._interests.revenue(channel, receiver)
        if revenue is not None:
            if self._interests.may_join(channel, receiver):
                return revenue
            self._refuse(channel, receiver)
        return self._router_offer(channel, receiver) if self._routers.ports else None

    def _router_offer(self, channel: ChannelId, receiver: Receiver) -> float | None:
        """A router port's revenue, if the receiver is the first there that may have the channel."""
        router = self._routers.ports.get(
            SegmentId(receiver.port, channel.vlan, family(channel.group))
        )
        if router is None or receiver.port == self._channels[channel].port:
            return None
        names = router.receivers
        allowed = (r for r in names if router.static or self._interests.may_join(channel, r))
        first = next(allowed, None)
        if first is None and receiver in names:
            self._refuse(channel, receiver)
        return self._router_revenue(channel) if first == receiver else None

    def _refuse(self, channel: ChannelId, receiver: Receiver) -> None:
        """Note that a receiver may not have a channel, and log that if it has just asked."""
        (host, port), now = receiver, self._clock.now
        if not (block := self._interests.block_on(channel[1:], receiver)):
            self._notices.drop("receiver_not_allowed", port, host, channel.group, channel.vlan)
        if self._cause == "leave":
            who = Subject((port,), host, channel.group)
            self._submit(Logged(now, "denied", "block" if block else "join", who, channel))

    def _router_revenue(self, channel: ChannelId) -> float:
        revenue = self._settings.config.routers.revenue
        return self._settings.tariffs.channel(channel).revenue if revenue is None else revenue

    def _set(
        self, channel: ChannelId, receiver: Receiver, revenue: float | None, paid: float
    ) -> None:
        """Make, replace or end one request. A promised one keeps the revenue it was admitted at."""
        now, request = self._clock.now, self._channels[channel].requests.get(receiver)
        if request and (
            revenue is None or (request.status == "waiting" and request.revenue != revenue)
        ):
            self._submit(Leave(now, channel, receiver, self._cause))
            request = None
        if revenue is None:
            return
        priority = self._interests.priority(channel, receiver)
        if request is None:
            self._submit(Join(now, channel, receiver, revenue, priority, paid=paid))
        elif request.priority != priority and not request.is_ordered:
            self._submit(PrioritySet(now, channel, priority, receiver))
