"""Joins that the operator makes on a host's behalf: where the host is, and whether it may."""

from __future__ import annotations

from collections.abc import Callable, Container
from typing import Literal, NamedTuple, Optional

from densecast.config import Member
from densecast.engine.membership.interests import Interests, Subscription
from densecast.engine.notices import Notices
from densecast.engine.settings import Settings
from densecast.engine.topology.hosts import Hosts
from densecast.engine.traffic.sources import SourceTable, VlanGroup
from densecast.inputs.errors import quoted
from densecast.ledger.events import ChannelId, Receiver
from densecast.network.cabling import Cabling
from densecast.network.links import Port


class Wish(NamedTuple):
    """A join as the operator states it. With no `place`, the host must have been heard."""

    host: str
    group: str
    revenue: Optional[float]
    source: Optional[str] = None
    vlan: Optional[int] = None
    place: Optional[tuple[str, int]] = None
    """A switch's name or id, and a port's number."""

    @classmethod
    def of(cls, member: Member) -> Wish:
        switch, port = member.switch, member.port
        place = None if switch is None or port is None else (switch, port)
        return cls(
            member.host,
            member.group,
            member.revenue,
            source=member.source,
            vlan=member.vlan,
            place=place,
        )


class Denied(Exception):
    """A wish or an order cannot be granted. `why` is the kind of cause that its text names."""

    def __init__(
        self, why: Literal["unknown", "forbidden", "limit", "conflict"], message: str
    ) -> None:
        super().__init__(message)
        self.why = why


class Subscriptions:
    """Places wishes, and makes and ends the joins of the API. `changed` is told of each."""

    def __init__(
        self,
        settings: Settings,
        notices: Notices,
        hosts: Hosts,
        sources: SourceTable,
        ports: Cabling,
        interests: Interests,
        changed: Callable[[Receiver, VlanGroup], None],
    ) -> None:
        self._settings, self._notices, self._hosts = settings, notices, hosts
        self._sources, self._ports, self._interests = sources, ports, interests
        self._changed = changed

    def locate(self, wish: Wish) -> Subscription:
        """Place a wish where it says, or else where its host was heard, or raise `Denied`."""
        if wish.place is None:
            port, vlan = self._where_heard(wish)
        else:
            port = self._edge_named(*wish.place)
            vlan = self._vlan_at(port, wish.vlan)
        return Subscription(Receiver(wish.host, port), wish.group, wish.source, wish.revenue, vlan)

    def subscribe(self, wish: Wish) -> int:
        """Add a subscription, in place of the host's last for that group. Returns its VLAN."""
        subscription, interests = self.locate(wish), self._interests
        receiver, group = subscription.receiver, (subscription.group, subscription.vlan)
        self._check(subscription)
        if interests.subscribed.get(receiver.host, {}).get(group, receiver) != receiver:
            self._end(receiver.host, group)
        interests.add_subscription(subscription)
        for alias in self._hosts.aliases(receiver, subscription.vlan)[1:]:
            if alias in interests.subscriptions[group]:
                self._end(alias.host, group)
        self._changed(receiver, group)
        return subscription.vlan

    def unsubscribe(self, host: str, address: str, vlan: int | None) -> bool:
        """End a host's subscriptions to the group with this address. False if it has none."""
        names = {host, *(alias for known in self._hosts.using(host) for alias in known.addresses6)}
        found = [
            (name, group)
            for name in sorted(names)
            for group in self._interests.subscribed.get(name, ())
            if group[0] == address and vlan in (None, group[1])
        ]
        for name, group in found:
            self._end(name, group)
        return bool(found)

    def close(self, ports: Container[Port]) -> None:
        """End the subscriptions at ports that have turned out to face a switch."""
        for host, held in list(self._interests.subscribed.items()):
            for group in [group for group in held if held[group].port in ports]:
                self._end(host, group)

    def _where_heard(self, wish: Wish) -> tuple[Port, int]:
        hosts = self._hosts.using(wish.host, wish.vlan)
        if not hosts:
            where = f" on VLAN {wish.vlan}" if wish.vlan else ""
            raise Denied("unknown", f"{wish.host} is not known{where}; give switch and port")
        if len({host.vlan for host in hosts}) > 1:
            raise Denied("unknown", f"{wish.host} is known on several VLANs; give vlan")
        return hosts[0].port, hosts[0].vlan

    def _edge_named(self, name: str, number: int) -> Port:
        for switch in self._settings.switches_called(name):
            if number in self._ports.of(switch, "edge"):
                return Port(switch, number)
        raise Denied("unknown", f"switch {quoted(name)} has no port {number} that faces hosts")

    def _vlan_at(self, port: Port, given: int | None) -> int:
        vlan = self._settings.vlans.classify(port, 0) if given is None else given
        if vlan is None:
            cause = f"{self._settings.place(port)} carries only tagged frames; give vlan"
            raise Denied("unknown", cause)
        return vlan

    def _end(self, host: str, group: VlanGroup) -> None:
        self._changed(self._interests.remove_subscription(host, group), group)

    def _check(self, subscription: Subscription) -> None:
        """Raise `Denied` unless the VLANs, the tariffs and the limits allow a subscription."""
        receiver, group, source, _, vlan = subscription
        if not self._settings.vlans.carries(receiver.port, vlan):
            segment = f"VLAN {vlan}" if vlan else "the untagged segment"
            raise Denied("forbidden", f"{self._settings.place(receiver.port)} is not in {segment}")
        if self._interests.block_on((group, vlan), receiver):
            raise Denied("forbidden", f"{receiver.host} is blocked from {group}")
        sending = self._sources.channels_of((group, vlan))
        channels = [ChannelId(source, group, vlan)] if source else sending
        if channels and not any(self._interests.may_join(id, receiver) for id in channels):
            cause = f"the configuration does not allow {receiver.host} to join {group} there"
            raise Denied("forbidden", cause)
        held = self._interests.subscribed.get(receiver.host, {})
        if (group, vlan) not in held and len(held) >= self._settings.config.limits.groups_per_host:
            self._notices.drop("groups_per_host", receiver.port, receiver.host, group, vlan)
            raise Denied("limit", f"{receiver.host} has reached limits.groups_per_host")
