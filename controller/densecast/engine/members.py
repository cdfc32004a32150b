"""Membership as a whole: reports, queries and API joins in; requests and upstream reports out."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping

from densecast.engine.clock import Clock
from densecast.engine.hosts import Host, Hosts
from densecast.engine.identification import ANSWER_SECONDS, RELOAD_ANSWER_SECONDS, Identification
from densecast.engine.interests import Interests, Subscription
from densecast.engine.notices import Notices
from densecast.engine.output import Output
from densecast.engine.queriers import Queriers
from densecast.engine.requests import Requests
from densecast.engine.routers import Routers
from densecast.engine.settings import Settings
from densecast.engine.sources import Sources, VlanGroup
from densecast.igmp.addresses import family, is_link_local
from densecast.igmp.ipv6 import is_reported
from densecast.igmp.membership import Filter
from densecast.igmp.messages import Change, Message, Report
from densecast.igmp.querier import Wants
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId, Event, Receiver
from densecast.network.links import Port

LINK_SCOPE_SECONDS = 260.0
"""A link-scope group is kept for at least this long after its last report."""


class Members:
    """Builds the parts of membership, and tells each what the others have learned."""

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
        self.interests = interests = Interests(settings, hosts, output)
        self.queriers = Queriers(clock, settings, hosts, self._set_filter, output, notices)
        self.routers = routers = Routers(clock, settings, interests, output, notices)
        self._identification = Identification(clock, settings, output)
        awaited = self._identification.awaited
        self.requests = Requests(
            clock, settings, channels, interests, routers, awaited, submit, notices
        )
        self._clock = clock
        self._settings = settings
        self._hosts = hosts
        self._sources = sources
        self._output = output
        self._notices = notices
        self._swept = clock.now

    def open(self, port: Port, vlans: Iterable[int]) -> None:
        """Start querying a host port: in these VLANs, and those of its hosts and static routers."""
        listed = [vlan for vlan in self._settings.router_vlans.get(port, ()) if vlan is not None]
        known = {*vlans, *listed, *(id.vlan for id in self._hosts.on(port))}
        carried = sorted(vlan for vlan in known if self._settings.vlans.carries(port, vlan))
        for vlan in carried:
            for ip_version in (4, 6):
                self.queriers.of(port, vlan, ip_version)
        self.routers.open(port, carried)

    def close(self, port: Port) -> None:
        """End a port's memberships and routers. Subscriptions stay."""
        self.queriers.close(port)
        self.routers.close(port)
        self._follow_routers()

    def resume(self, ports: Iterable[Port]) -> None:
        """Query ports that were out of earshot, and report to the routers there."""
        returned = set(ports)
        self.queriers.resume(returned)
        self.routers.resume(returned)

    def receive(self, host: Host, message: Message) -> None:
        """Take a report, a query or a hello from a host."""
        if not isinstance(message, Report):
            self.routers.hear(host.port, host.vlan, message)
        elif family(message.sender) == 6:
            self._read_mld(host, message)
        self.queriers.receive(host.port, host.vlan, message)

    def advance(self, offline: Container[int]) -> None:
        """Run the timers. `offline` has the switches that are away."""
        now, igmp = self._clock.now, self._settings.config.igmp
        self.queriers.advance(offline)
        self.routers.advance(offline)
        self._follow_routers()
        for receiver, vlan in self._identification.take_overdue():
            self._review(receiver, vlan)
        lasts = max(LINK_SCOPE_SECONDS, (igmp.robustness + 1) * igmp.query_interval)
        if now > self._swept + lasts:
            self._swept = now
            for group in self.interests.expire_link_scope(now - lasts):
                self.routers.follow(group)

    def identified(self, host: Host) -> None:
        """Look again at a host's IPv6 requests, now that more is known of it."""
        for address in host.addresses6:
            receiver = Receiver(address, host.port)
            if host.has_global_ipv6:
                self._identification.awaited.pop((receiver, host.vlan), None)
            self._review(receiver, host.vlan)
        self.routers.review(host.port, host.vlan)

    def apply_settings(self, offline: Container[int]) -> None:
        """Bring limits, VLANs, router ports and every request in line with the configuration."""
        self.queriers.apply_settings()
        for (group, vlan), members in self.interests.filters.items():
            for address, port in members if family(group) == 6 else ():
                if (host := self._hosts.find(address, vlan)) and host.port == port:
                    self._ping(host, address, group, RELOAD_ANSWER_SECONDS)
        self.routers.apply_settings(offline)
        for channel in sorted(self._sources.by_channel):
            self.requests.reconcile_channel(channel)

    def restore(
        self, receiver: Receiver, group: str, filter: Filter, version: int, vlan: int
    ) -> None:
        """Take up a stored membership, unless the limits now forbid it."""
        querier = self.queriers.of(receiver.port, vlan, family(group))
        querier.restore(Wants(receiver.host, group, filter), version, self._clock.now)
        if receiver.host in querier.groups.get(group, ()):
            self.interests.filters.setdefault((group, vlan), {})[receiver] = filter
        else:
            self._output.records.add(("member", ((group, vlan), receiver)))

    def subscribe(self, subscription: Subscription) -> bool:
        """Add a subscription, or replace the host's for that group. False if it has too many."""
        receiver, group = subscription.receiver, (subscription.group, subscription.vlan)
        held = self.interests.subscribed.get(receiver.host, {})
        if group not in held and len(held) >= self._settings.config.limits.groups_per_host:
            self._notices.drop("groups_per_host")
            return False
        if held.get(group, receiver) != receiver:
            self.unsubscribe(receiver.host, *group)
        self.interests.add_subscription(subscription)
        self._follow(receiver, group)
        return True

    def unsubscribe(self, host: str, address: str, vlan: int = 0) -> bool:
        """End a host's subscription to the group with this address. False if it has none."""
        group = (address, vlan)
        if group not in self.interests.subscribed.get(host, ()):
            return False
        self._follow(self.interests.remove_subscription(host, group), group)
        return True

    def unsubscribe_ports(self, ports: Container[Port]) -> None:
        """End the subscriptions at ports that have turned out not to face hosts."""
        for host, held in list(self.interests.subscribed.items()):
            for group in [group for group, receiver in held.items() if receiver.port in ports]:
                self.unsubscribe(host, *group)

    def _read_mld(self, host: Host, report: Report) -> None:
        """Note a report's link-scope groups, and ask its sender for its global address."""
        joined = [r.group for r in report.records if r.change is not Change.TO_INCLUDE or r.sources]
        self._identification.solicit(host, joined)
        for group in joined:
            in_vlan, now = (group, host.vlan), self._clock.now
            if not is_link_local(group):
                self._ping(host, report.sender, group, ANSWER_SECONDS)
            elif is_reported(group) and self.interests.add_link_scope(host.port, in_vlan, now):
                self.routers.follow(in_vlan)

    def _ping(self, host: Host, reporter: str, group: str, patience: float) -> None:
        sources = (s.channel.source for s in self._sources.by_group.get((group, host.vlan), ()))
        self._identification.ping(host, reporter, sources, patience)

    def _set_filter(self, port: Port, vlan: int, wants: Wants) -> None:
        receiver, group = Receiver(wants.host, port), (wants.group, vlan)
        self.interests.set_filter(receiver, group, wants.filter)
        self._follow(receiver, group)

    def _review(self, receiver: Receiver, vlan: int) -> None:
        """Bring everything that a receiver has joined by MLD in line."""
        querier = self.queriers.at.get(receiver.port, {}).get((vlan, 6))
        for group, members in querier.groups.items() if querier else ():
            if receiver.host in members:
                self._follow(receiver, (group, vlan))

    def _follow(self, receiver: Receiver, group: VlanGroup) -> None:
        """Bring a receiver's requests for a group in line, and tell the routers."""
        for source in self._sources.by_group.get(group, ()):
            self.requests.reconcile(source.channel, receiver)
        if self.routers.ports:
            self.routers.follow(group, receiver)

    def _follow_routers(self) -> None:
        """Make and end the requests of the router ports that have changed."""
        for (_, vlan, ip_version), receivers in self.routers.take_changes().items():
            for channel in sorted(self._sources.by_channel):
                if (channel.vlan, family(channel.group)) == (vlan, ip_version):
                    for receiver in sorted(receivers):
                        self.requests.reconcile(channel, receiver)
