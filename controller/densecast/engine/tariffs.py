"""Who may send and join, and what a join is worth. The most specific entry wins.

A receiver is given by all the addresses that identify it, best first, since an MLD report shows
only a link-local one.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from ipaddress import collapse_addresses, ip_address
from typing import Any

from densecast.config import Config, Subscriber, Tariff
from densecast.config.precedence import Precedence, with_inherited
from densecast.igmp.addresses import colons
from densecast.inputs.identifiers import Prefix
from densecast.ledger.events import ChannelId
from densecast.network.links import Port

MOST_REMEMBERED = 65_536
"""How many channels, and how many addresses, keep the entry that was found for them."""
_ANY_CHANNEL = Tariff.model_validate({"group": "224.0.0.0/4"})
_ANY_SUBSCRIBER = Subscriber.model_validate({"hosts": "0.0.0.0/0"})
_address = lru_cache(8192)(ip_address)


class ChannelTariffs:
    """Finds the entry of `channels` for a channel: by the longest group, source, and then VLAN."""

    def __init__(self, entries: Iterable[Tariff]) -> None:
        self.precedence = Precedence(entries)

    def in_vlan(self, group: str, vlan: int) -> Iterator[Tariff]:
        """The entries for a group in a VLAN, whatever their sources, the closest first."""
        entries = self.precedence.matching(_address(group))
        return (entry for entry in entries if entry.vlan in (None, vlan))

    def closest(self, channel: ChannelId) -> Tariff | None:
        """The entry that applies, with what it inherits."""
        return with_inherited(
            entry
            for entry in self.in_vlan(channel.group, channel.vlan)
            if entry.source is None or _address(channel.address) in entry.source
        )


class Tariffs:
    """Looks up the entries of `channels` and `subscribers`.

    `ipv6_hosts` has the IPv6 prefixes that those name for receivers. To ask a host which of them it
    is in, `ipv6_subnets` has the first address of each /64 among them, the most used first, and
    `ipv6_addresses` has the single addresses, by the three bytes of their solicited-node group.
    """

    def __init__(self, config: Config) -> None:
        channels = config.channels
        subscribers = sorted(config.subscribers, key=lambda entry: entry.vlan is None)
        self._channels = ChannelTariffs(channels)
        self._subscribers = Precedence(subscribers)
        self.channel = lru_cache(MOST_REMEMBERED)(self._channel)
        self.subscriber = lru_cache(MOST_REMEMBERED)(self._find_subscriber)
        self.discovery_groups = _flooded_groups(config, "groups")
        self.clock_groups = _flooded_groups(config, "clocks")
        self.protects_any = any(entry.protect for entry in channels)
        named = [entry.hosts for entry in subscribers]
        named += [prefix for entry in channels for prefix in entry.receivers or ()]
        self.ipv6_hosts = [p for p in named if p.version == 6 and not p.is_link_local]
        starts = [prefix.network_address.packed for prefix in self.ipv6_hosts if prefix.prefixlen]
        subnets = Counter(colons(start[:8] + bytes(8)) for start in starts)
        self.ipv6_subnets = [subnet for subnet, _ in subnets.most_common()]
        self.ipv6_addresses: dict[bytes, list[str]] = {}
        for address in sorted(
            {p.network_address.packed for p in self.ipv6_hosts if p.prefixlen == 128}
        ):
            self.ipv6_addresses.setdefault(address[-3:], []).append(colons(address))

    def is_flooded(self, group: str) -> bool:
        """Whether a group is flooded to every host, and so is never a channel."""
        return _within([group], self.discovery_groups) or self.is_clock(group)

    def is_clock(self, group: str) -> bool:
        return _within([group], self.clock_groups)

    def revenue(self, channel: ChannelId, addresses: Sequence[str]) -> float:
        return self.channel(channel).revenue * self.tier(addresses, channel.vlan).multiplier

    def tier(self, addresses: Sequence[str], vlan: int) -> Subscriber:
        """A receiver's entry of `subscribers`, by the first of its addresses that has one."""
        for address in addresses:
            if (subscriber := self.subscriber(address, vlan)) is not _ANY_SUBSCRIBER:
                return subscriber
        return _ANY_SUBSCRIBER

    def may_send(self, channel: ChannelId, port: Port) -> bool:
        allowed = _within([channel.address], self.channel(channel).senders)
        return allowed and self.belongs(channel.address, port, channel.vlan)

    def may_join(self, channel: ChannelId, addresses: Sequence[str], port: Port) -> bool:
        allowed = _within(addresses, self.channel(channel).receivers)
        return allowed and all(self.belongs(address, port, channel.vlan) for address in addresses)

    def may_join_some(self, group: str, vlan: int, addresses: Sequence[str], port: Port) -> bool:
        """Whether a receiver may have a group from some source, which need not be sending yet."""
        if not all(self.belongs(address, port, vlan) for address in addresses):
            return False
        for entry in self._channels.in_vlan(group, vlan):
            if entry.receivers is not None or not entry.inherit:
                allowed = _within(addresses, entry.receivers)
                if allowed or entry.source is None or not entry.source.prefixlen:
                    return allowed
        return True

    def belongs(self, address: str, port: Port, vlan: int) -> bool:
        """False for an address that is tied to another switch or port."""
        entry = self.subscriber(address, vlan)
        return entry.switch in (None, port.switch) and entry.port in (None, port.number)

    def _channel(self, channel: ChannelId) -> Tariff:
        return self._channels.closest(channel) or _ANY_CHANNEL

    def _find_subscriber(self, address: str, vlan: int) -> Subscriber:
        entries = self._subscribers.matching(_address(address))
        return with_inherited(e for e in entries if e.vlan in (None, vlan)) or _ANY_SUBSCRIBER


def _within(addresses: Sequence[str], prefixes: Sequence[Prefix] | None) -> bool:
    """Whether any address is in any prefix. No list at all means anyone."""
    return prefixes is None or any(_address(a) in prefix for a in addresses for prefix in prefixes)


def _flooded_groups(config: Config, key: str) -> tuple[Prefix, ...]:
    """A list in `discovery`, without overlaps or the defaults that `channels` names."""
    groups: list[Any] = list(getattr(config.discovery, key))
    if key not in config.discovery.model_fields_set:
        named = {entry.group for entry in config.channels}
        groups = [group for group in groups if group not in named]
    families = ([group for group in groups if group.version == version] for version in (4, 6))
    return tuple(prefix for family in families for prefix in collapse_addresses(family))
