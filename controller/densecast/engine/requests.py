"""The ledger's requests: one for each source that a member or a router wants and may have."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping

from densecast.engine.clock import Clock
from densecast.engine.interests import Interests
from densecast.engine.notices import Notices
from densecast.engine.routers import Routers, Segment
from densecast.engine.settings import Settings
from densecast.igmp.addresses import family
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId, Event, Join, Leave, Receiver


class Requests:
    """Makes and ends requests. That of an `awaited` receiver stays as it is while it is wanted."""

    def __init__(
        self,
        clock: Clock,
        settings: Settings,
        channels: Mapping[ChannelId, Channel],
        interests: Interests,
        routers: Routers,
        awaited: Container[tuple[Receiver, int]],
        submit: Callable[[Event], None],
        notices: Notices,
    ) -> None:
        self._clock = clock
        self._settings = settings
        self._channels = channels
        self._interests = interests
        self._routers = routers
        self._awaited = awaited
        self._submit = submit
        self._notices = notices

    def reconcile(self, channel: ChannelId, receiver: Receiver) -> None:
        """Bring one receiver's request for a channel in line with what it wants."""
        if not self._is_held(channel, receiver):
            self._set(channel, receiver, self._offer(channel, receiver))

    def reconcile_channel(self, channel: ChannelId) -> None:
        """Bring all of a channel's requests in line, dearest first."""
        group = channel[1:]
        requests, may_join = self._channels[channel].requests, self._interests.may_join
        receivers = {
            *self._interests.filters.get(group, ()),
            *self._interests.subscriptions.get(group, ()),
            *(name for router in self._routers.serving(group) for name in router.receivers),
            *requests,
        }
        receivers -= {
            receiver
            for receiver, request in requests.items()
            if request.status != "waiting"
            and self._interests.wants(channel, receiver)
            and may_join(channel, receiver)
        }
        known = (r for r in receivers if not self._is_held(channel, r))
        offers = [(self._offer(channel, receiver), receiver) for receiver in known]
        for revenue, receiver in sorted(offers, key=lambda offer: (-(offer[0] or 0), offer[1])):
            self._set(channel, receiver, revenue)

    def _is_held(self, channel: ChannelId, receiver: Receiver) -> bool:
        awaited = (receiver, channel.vlan) in self._awaited
        return awaited and self._interests.wants(channel, receiver)

    def _offer(self, channel: ChannelId, receiver: Receiver) -> float | None:
        """The revenue that a receiver brings to a channel, or None if it makes no request."""
        revenue = self._interests.revenue(channel, receiver)
        if revenue is not None:
            if self._interests.may_join(channel, receiver):
                return revenue
            self._notices.drop("receiver_not_allowed")
        return self._router_offer(channel, receiver) if self._routers.ports else None

    def _router_offer(self, channel: ChannelId, receiver: Receiver) -> float | None:
        """A router port's revenue, if the receiver is the first there that may have the channel."""
        router = self._routers.ports.get(
            Segment(receiver.port, channel.vlan, family(channel.group))
        )
        if router is None or receiver.port == self._channels[channel].port:
            return None
        names = router.receivers
        allowed = (r for r in names if router.static or self._interests.may_join(channel, r))
        first = next(allowed, None)
        if first is None and receiver in names:
            self._notices.drop("receiver_not_allowed")
        if first != receiver:
            return None
        revenue = self._settings.config.routers.revenue
        return self._settings.tariffs.channel(channel).revenue if revenue is None else revenue

    def _set(self, channel: ChannelId, receiver: Receiver, revenue: float | None) -> None:
        """Make, replace or end one request. A promised one keeps the revenue it was admitted at."""
        now, request = self._clock.now, self._channels[channel].requests.get(receiver)
        unchanged = request and (request.status != "waiting" or request.revenue == revenue)
        if unchanged and revenue is not None:
            return
        if request:
            self._submit(Leave(now, channel, receiver))
        if revenue is not None:
            priority = self._settings.tariffs.channel(channel).priority
            self._submit(Join(now, channel, receiver, revenue, priority))
