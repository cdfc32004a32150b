"""Who wants each group, by report, through the API or by the configuration, and who may have it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Literal, NamedTuple, Optional

from densecast.engine.clock import EngineClock
from densecast.engine.membership.blocks import Block, Blocks
from densecast.engine.noted import NotedGroups
from densecast.engine.settings import Settings
from densecast.engine.timers import Deadlines
from densecast.engine.topology.hosts import Hosts
from densecast.engine.traffic.sources import VlanGroup
from densecast.igmp.addresses import family
from densecast.igmp.membership import EVERYTHING, NOTHING, Filter
from densecast.igmp.proxy import merge
from densecast.ledger.events import ChannelId, Receiver
from densecast.network.indexes import put_in
from densecast.network.lans import Lans
from densecast.network.links import Port

LINK_SCOPE_GROUPS_PER_HOST = 8

LINK_SCOPE_SECONDS = 260.0
"""A link-scope group is kept for at least this long after its last report."""


class Subscription(NamedTuple):
    """A join made on a host's behalf. With no `source` it wants them all.

    With no `revenue`, which only the configuration allows, it brings what a report would.
    """

    receiver: Receiver
    group: str
    source: Optional[str]
    revenue: Optional[float]
    vlan: int = 0

    @property
    def filter(self) -> Filter:
        return Filter(False, (self.source,)) if self.source else EVERYTHING


class MemberRecord(NamedTuple):
    """What a host has reported of a group. Its timers are not stored, and so start again."""

    receiver: Receiver
    group: str
    filter: Filter
    version: int
    vlan: int = 0


Origin = Literal["report", "api", "configuration"]


class Interest(NamedTuple):
    """One receiver's join of one group, and how it was made."""

    receiver: Receiver
    group: str
    vlan: int
    filter: Filter
    origin: Origin


class Interests:
    """Files every join under its group, and answers what each receiver and port wants.

    `reports` has what hosts have reported. `subscriptions` has the joins made through the API, and
    `subscribed` their receivers by host. `blocks` has the hosts that the operator keeps out.

    IPv6 groups of link scope are never requests. They are kept only to be reported at router ports,
    since a snooping switch there may prune them, and neighbour discovery with them.
    """

    def __init__(self, clock: EngineClock, settings: Settings, lans: Lans, hosts: Hosts) -> None:
        self._clock, self._settings, self._lans = clock, settings, lans
        self._hosts = hosts
        self.reports: NotedGroups[VlanGroup, Receiver, MemberRecord] = NotedGroups()
        self.subscriptions: NotedGroups[VlanGroup, Receiver, Subscription] = NotedGroups()
        self.blocks = Blocks()
        self.subscribed: dict[str, dict[VlanGroup, Receiver]] = {}
        self._configured: dict[VlanGroup, dict[Receiver, list[Subscription]]] = {}
        self._link_scope: dict[VlanGroup, dict[Port, bool]] = {}
        self._link_scope_lapses: Deadlines[tuple[VlanGroup, Port]] = Deadlines(self._clock)
        self._link_scope_at: Counter[Port] = Counter()
        self._joined_clocks: set[VlanGroup] = set()

    @property
    def has_clock_members(self) -> bool:
        """Whether any host has joined one of `discovery.clocks`."""
        return bool(self._joined_clocks)

    def file_report(self, member: MemberRecord) -> None:
        """File what a receiver has reported. A filter of `NOTHING` ends its membership."""
        group = member.group, member.vlan
        if group not in self.reports and self._settings.tariffs.is_clock(member.group):
            self._joined_clocks.add(group)
        self.reports.put(group, member.receiver, None if member.filter == NOTHING else member)
        if group not in self.reports:
            self._joined_clocks.discard(group)

    def apply_settings(self) -> None:
        is_clock = self._settings.tariffs.is_clock
        self._joined_clocks = {group for group in self.reports if is_clock(group[0])}

    def add_subscription(self, subscription: Subscription) -> None:
        receiver, group = subscription.receiver, (subscription.group, subscription.vlan)
        self.subscriptions.put(group, receiver, subscription)
        put_in(self.subscribed, receiver.host, group, receiver)

    def remove_subscription(self, host: str, group: VlanGroup) -> Receiver:
        receiver = self.subscribed[host][group]
        put_in(self.subscribed, host, group, None)
        self.subscriptions.put(group, receiver, None)
        return receiver

    def add_configured(self, subscription: Subscription) -> None:
        at_group = self._configured.setdefault((subscription.group, subscription.vlan), {})
        at_group.setdefault(subscription.receiver, []).append(subscription)

    def remove_configured(self, subscription: Subscription) -> None:
        receiver, group = subscription.receiver, (subscription.group, subscription.vlan)
        self._configured[group][receiver].remove(subscription)
        if not self._configured[group][receiver]:
            put_in(self._configured, group, receiver, None)

    def add_link_scope(self, port: Port, group: VlanGroup) -> bool:
        """Note a report of a link-scope group. True if the group is new at that port."""
        is_new = port not in self._link_scope.get(group, ())
        most = LINK_SCOPE_GROUPS_PER_HOST * self._settings.config.limits.hosts_per_port
        if is_new and self._link_scope_at[port] >= most:
            return False
        igmp = self._settings.config.igmp
        lasts = max(LINK_SCOPE_SECONDS, (igmp.robustness + 1) * igmp.query_interval)
        until = self._clock.seen(port.switch) + lasts
        self._link_scope_lapses.set((group, port), port.switch, until)
        put_in(self._link_scope, group, port, True)
        self._link_scope_at[port] += is_new
        return is_new

    def expire_link_scope(self) -> list[VlanGroup]:
        """Forget the link-scope reports that have not been repeated, and list their groups."""
        old = self._link_scope_lapses.take_due()
        for group, port in old:
            put_in(self._link_scope, group, port, None)
            self._link_scope_at[port] -= 1
        return [group for group, _ in old]

    def listed(self, address: str | None, vlan: int | None) -> Iterator[Interest]:
        """Every join of the group with this address, in this VLAN. None stands for any."""
        known = chain(self.reports, self.subscriptions, self._configured)
        for group in dict.fromkeys(known) if address is None or vlan is None else [(address, vlan)]:
            if address in (None, group[0]) and vlan in (None, group[1]):
                for receiver, filter, origin in self._joins(group):
                    yield Interest(receiver, *group, filter=filter, origin=origin)

    def joins_of(self, address: str) -> list[Interest]:
        """Every join of the host with this address, under any of its IPv6 names."""
        names = {
            address,
            *(name for host in self._hosts.using(address) for name in host.addresses6),
        }
        return [join for join in self.listed(None, None) if join.receiver.host in names]

    def receivers(self, group: VlanGroup) -> set[Receiver]:
        """The receivers that have joined a group in any way."""
        return {receiver for receiver, _, _ in self._joins(group)}

    def aliases(self, receiver: Receiver, vlan: int) -> list[Receiver]:
        """A receiver under each of its names, itself first. They make one request between them."""
        return self._hosts.aliases(receiver, vlan)

    def revenue(self, channel: ChannelId, receiver: Receiver) -> float | None:
        """What a receiver brings to a channel, under any of its names. None if it is not wanted."""
        group, names = channel[1:], self.aliases(receiver, channel.vlan)
        is_wanted, reports = False, self.reports.get(group, {})
        for entry in self._on_behalf_of(names, group):
            if entry.source in (None, channel.address):
                if entry.revenue is not None:
                    return entry.revenue
                is_wanted = True
        for name in names:
            if is_wanted or (name in reports and reports[name].filter.wants(channel.address)):
                addresses = self._hosts.identities(*receiver, channel.vlan)
                return self._settings.tariffs.revenue(channel, addresses)
        return None

    def wants(self, channel: ChannelId, receiver: Receiver) -> bool:
        return self.revenue(channel, receiver) is not None

    def may_join(self, channel: ChannelId, receiver: Receiver) -> bool:
        addresses = self._hosts.identities(*receiver, channel.vlan)
        allowed = self._settings.tariffs.may_join(channel, addresses, receiver.port)
        return allowed and self._is_let_in(channel[1:], receiver)

    def block_on(self, group: VlanGroup, receiver: Receiver) -> Block | None:
        """The block that keeps a receiver out of a group, under any of its names."""
        addresses = self._hosts.identities(*receiver, group[1]) if self.blocks else ()
        return self.blocks.covering(addresses, group[0])

    def priority(self, channel: ChannelId, receiver: Receiver) -> int:
        """The priority of a receiver's request: the channel's and the subscriber's together."""
        tariffs, addresses = self._settings.tariffs, self._hosts.identities(*receiver, channel.vlan)
        return tariffs.channel(channel).priority + tariffs.tier(addresses, channel.vlan).priority

    def groups(self, vlan: int, ip_version: int) -> list[VlanGroup]:
        """The groups of one VLAN and family that anyone wants."""
        groups = chain(self.reports, self.subscriptions, self._configured, self._link_scope)
        return [group for group in groups if (group[1], family(group[0])) == (vlan, ip_version)]

    def allowed(self, group: VlanGroup, but: Port) -> Iterator[tuple[Receiver, Filter]]:
        """The filters for a group at a LAN's ports but one, cut to what each may receive."""
        for receiver, filter, _ in self._joins(group):
            if receiver.port == but or not self._lans.share(receiver.port.switch, but.switch):
                continue
            if not filter.exclude:
                sources = (
                    s for s in filter.sources if self.may_join(ChannelId(s, *group), receiver)
                )
                if cut := tuple(sources):
                    yield receiver, Filter(False, cut)
            elif self._may_join_some(group, receiver):
                yield receiver, filter

    def merged(self, group: VlanGroup, but: Port) -> Filter:
        """What all ports but one want of a group together, and may have."""
        if any(port != but for port in self._link_scope.get(group, ())):
            return EVERYTHING
        return merge(filter for _, filter in self.allowed(group, but))

    def _joins(self, group: VlanGroup) -> Iterator[tuple[Receiver, Filter, Origin]]:
        for receiver, member in self.reports.get(group, {}).items():
            yield receiver, member.filter, "report"
        for receiver, entry in self.subscriptions.get(group, {}).items():
            yield receiver, entry.filter, "api"
        for entry in chain.from_iterable(self._configured.get(group, {}).values()):
            yield entry.receiver, entry.filter, "configuration"

    def _on_behalf_of(self, names: list[Receiver], group: VlanGroup) -> list[Subscription]:
        """A receiver's subscriptions to a group. Those of the API come first, and so prevail."""
        found = []
        if posted := self.subscriptions.get(group):
            found += [posted[name] for name in names if name in posted]
        if configured := self._configured.get(group):
            found += [entry for name in names for entry in configured.get(name, ())]
        return found

    def _may_join_some(self, group: VlanGroup, receiver: Receiver) -> bool:
        addresses = self._hosts.identities(*receiver, group[1])
        allowed = self._settings.tariffs.may_join_some(*group, addresses, receiver.port)
        return allowed and self._is_let_in(group, receiver)

    def _is_let_in(self, group: VlanGroup, receiver: Receiver) -> bool:
        in_vlan = self._settings.vlans.carries(receiver.port, group[1])
        return in_vlan and not self.block_on(group, receiver)
