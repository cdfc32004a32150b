"""Joins that the operator makes on a host's behalf: where the host is, and whether it may."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal, NamedTuple, Optional

from densecast.engine.context import Context, Part
from densecast.engine.membership.interests import Interests, Subscription
from densecast.engine.topology.hosts import Hosts
from densecast.inputs.errors import quoted
from densecast.ledger.events import ChannelId, Receiver
from densecast.network.links import Port

EdgeFinder = Callable[[str, int], Optional[Port]]


class Wish(NamedTuple):
    """A join as the operator states it. With no `place`, the host must have been heard."""

    host: str
    group: str
    revenue: float
    source: Optional[str] = None
    vlan: Optional[int] = None
    place: Optional[tuple[str, int]] = None
    """A switch's name or id, and a port's number."""


class Denied(Exception):
    """A wish cannot be granted. `why` is the kind of cause, and the message names it."""

    def __init__(self, why: Literal["unknown", "forbidden", "limit"], message: str) -> None:
        super().__init__(message)
        self.why = why


class Vetting(Part):
    """Turns a wish into a subscription, or raises `Denied`."""

    def __init__(self, context: Context, hosts: Hosts, interests: Interests) -> None:
        super().__init__(context)
        self._hosts = hosts
        self._interests = interests

    def locate(self, wish: Wish, edge_named: EdgeFinder) -> Subscription:
        """Find the port and VLAN that a wish names, or else those at which its host was heard."""
        if wish.place is None:
            port, vlan = self._where_heard(wish)
        elif edge := edge_named(*wish.place):
            port, vlan = edge, self._vlan_at(edge, wish.vlan)
        else:
            switch, number = wish.place
            raise Denied(
                "unknown", f"switch {quoted(switch)} has no port {number} that faces hosts"
            )
        return Subscription(Receiver(wish.host, port), wish.group, wish.source, wish.revenue, vlan)

    def check(self, subscription: Subscription, sending: list[ChannelId]) -> None:
        """Hold a subscription to the VLANs, the tariffs of the channels `sending`, and limits."""
        receiver, group, source, _, vlan = subscription
        if not self._settings.vlans.carries(receiver.port, vlan):
            segment = f"VLAN {vlan}" if vlan else "the untagged segment"
            raise Denied("forbidden", f"{self._settings.place(receiver.port)} is not in {segment}")
        channels = [ChannelId(source, group, vlan)] if source else sending
        if channels and not any(self._interests.may_join(id, receiver) for id in channels):
            cause = f"the configuration does not allow {receiver.host} to join {group} there"
            raise Denied("forbidden", cause)
        held = self._interests.subscribed.get(receiver.host, {})
        if (group, vlan) not in held and len(held) >= self._settings.config.limits.groups_per_host:
            self._notices.drop("groups_per_host", receiver.port, receiver.host, group, vlan)
            raise Denied("limit", f"{receiver.host} has reached limits.groups_per_host")

    def _where_heard(self, wish: Wish) -> tuple[Port, int]:
        hosts = self._hosts.using(wish.host, wish.vlan)
        if not hosts:
            where = f" on VLAN {wish.vlan}" if wish.vlan else ""
            raise Denied("unknown", f"{wish.host} is not known{where}; give switch and port")
        if len({host.vlan for host in hosts}) > 1:
            raise Denied("unknown", f"{wish.host} is known on several VLANs; give vlan")
        return hosts[0].port, hosts[0].vlan

    def _vlan_at(self, port: Port, given: int | None) -> int:
        vlan = self._settings.vlans.classify(port, 0) if given is None else given
        if vlan is None:
            cause = f"{self._settings.place(port)} carries only tagged frames; give vlan"
            raise Denied("unknown", cause)
        return vlan
