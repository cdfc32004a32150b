"""From memberships to requests: one request for each source that a member wants and may have."""

from __future__ import annotations

from collections.abc import Container, Iterable
from typing import NamedTuple, Optional, TypeVar

from densecast.engine.context import Context, Frame
from densecast.engine.sources import Sources
from densecast.igmp import wire
from densecast.igmp.membership import NOTHING, Filter
from densecast.igmp.querier import Output, Querier, Wants
from densecast.ledger.events import ChannelId, Join, Leave, Receiver
from densecast.network.links import Port
from densecast.network.probes import CONTROLLER_MAC

Key = TypeVar("Key")
Value = TypeVar("Value")


class Subscription(NamedTuple):
    """A join made through the API. With no `source` it wants them all."""

    receiver: Receiver
    group: str
    source: Optional[str]
    revenue: float


class Members:
    def __init__(self, context: Context, sources: Sources) -> None:
        self.queriers: dict[Port, Querier] = {}
        self.filters: dict[str, dict[Receiver, Filter]] = {}
        self.subscriptions: dict[str, dict[Receiver, Subscription]] = {}
        self._subscribed: dict[str, dict[str, Receiver]] = {}
        self._context = context
        self._sources = sources

    def querier(self, port: Port) -> Querier:
        if port not in self.queriers:
            config = self._context.config
            self.queriers[port] = Querier(config.igmp, config.limits, self._context.now)
        return self.queriers[port]

    def receive(self, port: Port, message: wire.Message) -> None:
        self._act(port, self.querier(port).receive(message, self._context.now))

    def advance(self, offline: Container[int]) -> None:
        """Hosts cannot answer while their switch is away, so its timers are not run."""
        now = self._context.now
        for port, querier in self.queriers.items():
            if querier.due <= now and port.switch not in offline:
                self._act(port, querier.advance(now))

    def resume(self, ports: Iterable[Port]) -> None:
        for port in self.queriers.keys() & ports:
            self.queriers[port].resume(self._context.now)

    def close(self, port: Port) -> None:
        """The port is down, or faces a switch. Subscriptions stay until they are ended."""
        if querier := self.queriers.pop(port, None):
            groups = querier.groups.items()
            self._act(port, [Wants(host, group, NOTHING) for group, on in groups for host in on])

    def restore(self, receiver: Receiver, group: str, filter: Filter, version: int) -> None:
        wants = Wants(receiver.host, group, filter)
        self.querier(receiver.port).restore(wants, version, self._context.now)
        if receiver.host in self.queriers[receiver.port].groups.get(group, ()):
            self.filters.setdefault(group, {})[receiver] = filter
        else:
            self._context.output.records.add(("member", (group, receiver)))

    def subscribe(self, subscription: Subscription) -> bool:
        """False if the host has too many. A host has one for each group, so this replaces."""
        receiver, group = subscription[:2]
        held = self._subscribed.get(receiver.host, {})
        if group not in held and len(held) >= self._context.config.limits.groups_per_host:
            self._context.drop("groups_per_host")
            return False
        if held.get(group, receiver) != receiver:
            self.unsubscribe(receiver.host, group)
        self.file(subscription)
        self._context.output.records.add(("subscription", (group, receiver)))
        self._reconcile_member(receiver, group)
        return True

    def file(self, subscription: Subscription) -> None:
        receiver, group = subscription[:2]
        self.subscriptions.setdefault(group, {})[receiver] = subscription
        self._subscribed.setdefault(receiver.host, {})[group] = receiver

    def unsubscribe(self, host: str, group: str) -> bool:
        if group not in self._subscribed.get(host, ()):
            return False
        receiver = _pop(self._subscribed, host, group)
        _pop(self.subscriptions, group, receiver)
        self._context.output.records.add(("subscription", (group, receiver)))
        self._reconcile_member(receiver, group)
        return True

    def reconcile_channel(self, channel: ChannelId) -> None:
        """Bring all of a channel's requests in line, dearest first."""
        receivers = {
            *self.filters.get(channel.group, ()),
            *self.subscriptions.get(channel.group, ()),
            *self._context.ledger.channels[channel].requests,
        }
        offers = [(self._offer(channel, receiver), receiver) for receiver in receivers]
        for revenue, receiver in sorted(offers, key=lambda offer: (-(offer[0] or 0), offer[1])):
            self._reconcile(channel, receiver, revenue)

    def _act(self, port: Port, outputs: list[Output]) -> None:
        for output in outputs:
            if isinstance(output, Wants):
                self._set_filter(Receiver(output.host, port), output.group, output.filter)
            elif isinstance(output, wire.Query):
                data = wire.query_frame(output, CONTROLLER_MAC)
                self._context.output.frames.append(Frame(port.switch, (port.number,), data))
            else:
                self._context.drop(output.limit)

    def _set_filter(self, receiver: Receiver, group: str, filter: Filter) -> None:
        self.filters.setdefault(group, {})[receiver] = filter
        if filter == NOTHING:
            _pop(self.filters, group, receiver)
        self._context.output.records.add(("member", (group, receiver)))
        self._reconcile_member(receiver, group)

    def _reconcile_member(self, receiver: Receiver, group: str) -> None:
        for source in self._sources.by_group.get(group, ()):
            self._reconcile(source.channel, receiver, self._offer(source.channel, receiver))

    def _offer(self, channel: ChannelId, receiver: Receiver) -> float | None:
        """The revenue that a receiver brings to a channel, or None if it makes no request."""
        tariffs = self._context.tariffs
        subscription = self.subscriptions.get(channel.group, {}).get(receiver)
        if subscription and subscription.source in (None, channel.source):
            revenue = subscription.revenue
        elif self.filters.get(channel.group, {}).get(receiver, NOTHING).wants(channel.source):
            revenue = tariffs.revenue(channel, receiver.host)
        else:
            return None
        if tariffs.may_join(channel, receiver):
            return revenue
        self._context.drop("receiver_not_allowed")
        return None

    def _reconcile(self, channel: ChannelId, receiver: Receiver, revenue: float | None) -> None:
        """A promised request keeps the revenue it was admitted at. A waiting one is made anew."""
        context = self._context
        request = context.ledger.channels[channel].requests.get(receiver)
        unchanged = request and (request.status != "waiting" or request.revenue == revenue)
        if unchanged and revenue is not None:
            return
        if request:
            context.book(Leave(context.now, channel, receiver))
        if revenue is not None:
            context.book(Join(context.now, channel, receiver, revenue))


def _pop(nested: dict[str, dict[Key, Value]], outer: str, inner: Key) -> Value:
    """Remove an entry, and leave no empty dictionary behind."""
    value = nested[outer].pop(inner)
    if not nested[outer]:
        del nested[outer]
    return value
