"""From memberships to requests: one request for each source that a member wants and may have."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Container, Iterable, Mapping
from typing import NamedTuple, Optional, TypeVar

from densecast.engine.clock import Clock
from densecast.engine.hosts import Host, Hosts
from densecast.engine.notices import Notices
from densecast.engine.output import Output
from densecast.engine.settings import Settings
from densecast.engine.sources import Sources, VlanGroup
from densecast.igmp import wire
from densecast.igmp.addresses import family
from densecast.igmp.membership import NOTHING, Filter
from densecast.igmp.messages import Message, Query
from densecast.igmp.querier import Effect, Querier, Wants
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId, Event, Join, Leave, Receiver
from densecast.network.links import Port
from densecast.network.probes import CONTROLLER_MAC

Outer = TypeVar("Outer")
Key = TypeVar("Key")
Value = TypeVar("Value")


class Subscription(NamedTuple):
    """A join made through the API. With no `source` it wants them all."""

    receiver: Receiver
    group: str
    source: Optional[str]
    revenue: float
    vlan: int = 0


class Members:
    """`queriers` has one for each port, and there for each VLAN and address family."""

    def __init__(
        self,
        clock: Clock,
        settings: Settings,
        channels: Mapping[ChannelId, Channel],
        hosts: Hosts,
        sources: Sources,
        submit: Callable[[Event], None],
        output: Output,
        notices: Notices,
    ) -> None:
        self.queriers: dict[Port, dict[tuple[int, int], Querier]] = {}
        self.filters: dict[VlanGroup, dict[Receiver, Filter]] = {}
        self.subscriptions: dict[VlanGroup, dict[Receiver, Subscription]] = {}
        self._subscribed: dict[str, dict[VlanGroup, Receiver]] = {}
        self._timers: list[tuple[float, Port]] = []
        self._due: dict[Port, float] = {}
        self._clock = clock
        self._settings = settings
        self._channels = channels
        self._hosts = hosts
        self._sources = sources
        self._submit = submit
        self._output = output
        self._notices = notices

    def open(self, port: Port, vlans: Iterable[int]) -> None:
        """Start querying a host port in these VLANs, in both families."""
        for vlan in vlans:
            for version in (4, 6):
                self.querier(port, vlan, version)

    def querier(self, port: Port, vlan: int, version: int) -> Querier:
        queriers = self.queriers.setdefault(port, {})
        if (vlan, version) not in queriers:
            config = self._settings.config
            mld = config.mld if version == 6 else None
            queriers[vlan, version] = Querier(config.igmp, config.limits, self._clock.now, mld)
            self._schedule(port)
        return queriers[vlan, version]

    def receive(self, port: Port, vlan: int, message: Message) -> None:
        querier = self.querier(port, vlan, family(message.sender))
        self._act(port, vlan, querier.receive(message, self._clock.now))
        self._schedule(port)

    def advance(self, offline: Container[int]) -> None:
        """Run the queriers' timers, except at switches that are away, where no host can answer."""
        now, ports = self._clock.now, []
        while self._timers and self._timers[0][0] <= now:
            due, port = heapq.heappop(self._timers)
            if self._due.get(port) == due:
                del self._due[port]
                ports.append(port)
        for port in ports:
            if port.switch not in offline:
                for (vlan, _), querier in self.queriers[port].items():
                    if querier.due <= now:
                        self._act(port, vlan, querier.advance(now))
                self._schedule(port)

    def resume(self, ports: Iterable[Port]) -> None:
        """Query ports that were out of earshot."""
        for port in self.queriers.keys() & ports:
            for querier in self.queriers[port].values():
                querier.resume(self._clock.now)
            self._schedule(port)

    def moved(self, host: Host, old_port: Port) -> None:
        """Query both ports of a host that has moved. It may be forged, so the answers decide."""
        now = self._clock.now
        for version in (4, 6):
            for address in [a for a in host.addresses if family(a) == version] or [""]:
                self.querier(old_port, host.vlan, version).recheck(address, now)
            self.querier(host.port, host.vlan, version).recheck(None, now)
        self._schedule(old_port)
        self._schedule(host.port)

    def identified(self, host: Host) -> None:
        """Look again at a host's IPv6 memberships, now that more of its addresses are known."""
        querier = self.queriers.get(host.port, {}).get((host.vlan, 6))
        for group, members in querier.groups.items() if querier else ():
            for address in sorted(members.keys() & host.addresses6):
                self._reconcile_member(Receiver(address, host.port), (group, host.vlan))

    def close(self, port: Port, keep: Callable[[int], bool] = lambda vlan: False) -> None:
        """End a port's memberships, but in the VLANs to `keep`. Subscriptions stay."""
        queriers = self.queriers.get(port, {})
        for key in [key for key in queriers if not keep(key[0])]:
            groups = queriers.pop(key).groups.items()
            self._act(port, key[0], [Wants(host, g, NOTHING) for g, on in groups for host in on])
        if not queriers:
            self.queriers.pop(port, None)
            self._due.pop(port, None)

    def apply_settings(self) -> None:
        """Bring limits, VLAN memberships and every request in line with the configuration."""
        vlans = self._settings.vlans
        for port, queriers in list(self.queriers.items()):
            self.close(port, keep=lambda vlan: vlans.carries(port, vlan))  # noqa: B023
            for querier in queriers.values():
                querier.limits = self._settings.config.limits
        for channel in sorted(self._sources.by_channel):
            self.reconcile_channel(channel)

    def restore(
        self, receiver: Receiver, group: str, filter: Filter, version: int, vlan: int
    ) -> None:
        querier = self.querier(receiver.port, vlan, family(group))
        querier.restore(Wants(receiver.host, group, filter), version, self._clock.now)
        if receiver.host in querier.groups.get(group, ()):
            self.filters.setdefault((group, vlan), {})[receiver] = filter
        else:
            self._output.records.add(("member", ((group, vlan), receiver)))

    def subscribe(self, subscription: Subscription) -> bool:
        """Add a subscription, or replace the host's for that group. False if it has too many."""
        receiver, group = subscription.receiver, (subscription.group, subscription.vlan)
        held = self._subscribed.get(receiver.host, {})
        if group not in held and len(held) >= self._settings.config.limits.groups_per_host:
            self._notices.drop("groups_per_host")
            return False
        if held.get(group, receiver) != receiver:
            self.unsubscribe(receiver.host, *group)
        self.file(subscription)
        self._output.records.add(("subscription", (group, receiver)))
        self._reconcile_member(receiver, group)
        return True

    def file(self, subscription: Subscription) -> None:
        receiver, group = subscription.receiver, (subscription.group, subscription.vlan)
        self.subscriptions.setdefault(group, {})[receiver] = subscription
        self._subscribed.setdefault(receiver.host, {})[group] = receiver

    def unsubscribe(self, host: str, address: str, vlan: int = 0) -> bool:
        """End a host's subscription to the group with this address. False if it has none."""
        group = (address, vlan)
        if group not in self._subscribed.get(host, ()):
            return False
        receiver = _pop(self._subscribed, host, group)
        _pop(self.subscriptions, group, receiver)
        self._output.records.add(("subscription", (group, receiver)))
        self._reconcile_member(receiver, group)
        return True

    def unsubscribe_ports(self, ports: Container[Port]) -> None:
        """End the subscriptions at ports that have turned out not to face hosts."""
        for host, held in list(self._subscribed.items()):
            for group in [group for group, receiver in held.items() if receiver.port in ports]:
                self.unsubscribe(host, *group)

    def may_join(self, channel: ChannelId, receiver: Receiver) -> bool:
        addresses = self._hosts.identities(*receiver, channel.vlan)
        in_vlan = self._settings.vlans.carries(receiver.port, channel.vlan)
        return in_vlan and self._settings.tariffs.may_join(channel, addresses, receiver.port)

    def reconcile_channel(self, channel: ChannelId) -> None:
        """Bring all of a channel's requests in line, dearest first."""
        receivers = {
            *self.filters.get(channel[1:], ()),
            *self.subscriptions.get(channel[1:], ()),
            *self._channels[channel].requests,
        }
        offers = [(self._offer(channel, receiver), receiver) for receiver in receivers]
        for revenue, receiver in sorted(offers, key=lambda offer: (-(offer[0] or 0), offer[1])):
            self._reconcile(channel, receiver, revenue)

    def _schedule(self, port: Port) -> None:
        due = min([querier.due for querier in self.queriers[port].values()])
        if due < self._due.get(port, float("inf")):
            self._due[port] = due
            heapq.heappush(self._timers, (due, port))

    def _act(self, port: Port, vlan: int, effects: list[Effect]) -> None:
        for effect in effects:
            if isinstance(effect, Wants):
                self._set_filter(Receiver(effect.host, port), (effect.group, vlan), effect.filter)
            elif isinstance(effect, Query):
                data = wire.query_frame(effect, CONTROLLER_MAC)
                self._output.frames += self._settings.vlans.frames(
                    port.switch, port[1:], vlan, data
                )
            else:
                self._notices.drop(effect.limit)

    def _set_filter(self, receiver: Receiver, group: VlanGroup, filter: Filter) -> None:
        self.filters.setdefault(group, {})[receiver] = filter
        if filter == NOTHING:
            _pop(self.filters, group, receiver)
        self._output.records.add(("member", (group, receiver)))
        self._reconcile_member(receiver, group)

    def _reconcile_member(self, receiver: Receiver, group: VlanGroup) -> None:
        for source in self._sources.by_group.get(group, ()):
            self._reconcile(source.channel, receiver, self._offer(source.channel, receiver))

    def _offer(self, channel: ChannelId, receiver: Receiver) -> float | None:
        """The revenue that a receiver brings to a channel, or None if it makes no request."""
        subscription = self.subscriptions.get(channel[1:], {}).get(receiver)
        if subscription and subscription.source in (None, channel.source):
            revenue = subscription.revenue
        elif self.filters.get(channel[1:], {}).get(receiver, NOTHING).wants(channel.source):
            addresses = self._hosts.identities(*receiver, channel.vlan)
            revenue = self._settings.tariffs.revenue(channel, addresses)
        else:
            return None
        if self.may_join(channel, receiver):
            return revenue
        self._notices.drop("receiver_not_allowed")
        return None

    def _reconcile(self, channel: ChannelId, receiver: Receiver, revenue: float | None) -> None:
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


def _pop(nested: dict[Outer, dict[Key, Value]], outer: Outer, inner: Key) -> Value:
    """Remove an entry, and leave no empty dictionary behind."""
    value = nested[outer].pop(inner)
    if not nested[outer]:
        del nested[outer]
    return value
