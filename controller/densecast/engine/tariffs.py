"""Who may send and join, and what a join is worth. The most specific entry wins."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from ipaddress import IPv4Address
from typing import Generic, TypeVar

from densecast.config import Config, Prefix, Subscriber, Tariff
from densecast.ledger.events import ChannelId, Receiver
from densecast.network.links import Port

Entry = TypeVar("Entry")
_ANY_CHANNEL = Tariff.model_validate({"group": "224.0.0.0/4"})
_ANY_SUBSCRIBER = Subscriber.model_validate({"hosts": "0.0.0.0/0"})


class Tariffs:
    def __init__(self, config: Config) -> None:
        by_source = sorted(
            config.channels, key=lambda entry: -entry.source.prefixlen if entry.source else 0
        )
        self._channels = _PrefixTable((entry.group, entry) for entry in by_source)
        self._subscribers = _PrefixTable((entry.hosts, entry) for entry in config.subscribers)
        self.channel = lru_cache(4096)(self._channel)
        self._subscriber = lru_cache(4096)(self._find_subscriber)

    def revenue(self, channel: ChannelId, host: str) -> float:
        return self.channel(channel).revenue * self._subscriber(host).multiplier

    def may_send(self, channel: ChannelId, port: Port) -> bool:
        allowed = _within(channel.source, self.channel(channel).senders)
        return allowed and self.belongs(channel.source, port)

    def may_join(self, channel: ChannelId, receiver: Receiver) -> bool:
        allowed = _within(receiver.host, self.channel(channel).receivers)
        return allowed and self.belongs(*receiver)

    def belongs(self, host: str, port: Port) -> bool:
        """False for an address that is tied to another switch or port."""
        entry = self._subscriber(host)
        return entry.switch in (None, port.switch) and entry.port in (None, port.number)

    def _channel(self, channel: ChannelId) -> Tariff:
        source = IPv4Address(channel.source)
        entries = self._channels.matching(channel.group)
        return next(
            (entry for entry in entries if not entry.source or source in entry.source), _ANY_CHANNEL
        )

    def _find_subscriber(self, host: str) -> Subscriber:
        return next(self._subscribers.matching(host), _ANY_SUBSCRIBER)


class _PrefixTable(Generic[Entry]):
    def __init__(self, entries: Iterable[tuple[Prefix, Entry]]) -> None:
        self._entries: dict[tuple[int, int], list[Entry]] = {}
        for prefix, entry in entries:
            key = (int(prefix.netmask), int(prefix.network_address))
            self._entries.setdefault(key, []).append(entry)
        self._masks = sorted({mask for mask, _ in self._entries}, reverse=True)

    def matching(self, address: str) -> Iterator[Entry]:
        """The longest prefix first."""
        for mask in self._masks:
            yield from self._entries.get((mask, int(IPv4Address(address)) & mask), ())


def _within(address: str, prefixes: list[Prefix] | None) -> bool:
    return prefixes is None or any(IPv4Address(address) in prefix for prefix in prefixes)
