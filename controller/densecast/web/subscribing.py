"""Making and ending requests through the API: finding the host's port and VLAN, and its rights."""

from __future__ import annotations

from flask import abort

from densecast.engine.engine import Engine
from densecast.engine.interests import Subscription
from densecast.inputs.errors import quoted
from densecast.ledger.events import ChannelId, Receiver
from densecast.network.links import Port
from densecast.web.queries import Member, NewRequest


def subscribe(engine: Engine, new: NewRequest) -> int:
    """Join a host to a group and return its VLAN, or answer with the reason why not."""
    port, vlan = _place_of(engine, new)
    if not engine.settings.vlans.carries(port, vlan):
        segment = f"VLAN {vlan}" if vlan else "the untagged segment"
        abort(403, f"{engine.settings.place(port)} is not in {segment}")
    # A host that has joined by MLD, under its link-local address, must not be counted twice.
    members = engine.members.interests.filters.get((new.group, vlan), {})
    aliases = [Receiver(address, port) for address in engine.hosts.identities(new.host, port, vlan)]
    receiver = next((alias for alias in aliases if alias in members), Receiver(new.host, port))
    sending = [source.channel for source in engine.sources.by_group.get((new.group, vlan), ())]
    named = [ChannelId(new.source, new.group, vlan)] if new.source else sending
    if named and not any(engine.members.interests.may_join(channel, receiver) for channel in named):
        abort(403, f"the configuration does not allow {new.host} to join {new.group} there")
    subscription = Subscription(receiver, new.group, new.source, new.revenue, vlan)
    if not engine.members.subscribe(subscription):
        abort(429, f"{new.host} has reached limits.groups_per_host")
    for alias in aliases:
        if alias != receiver and alias in engine.members.interests.subscriptions[new.group, vlan]:
            engine.members.unsubscribe(alias.host, new.group, vlan)
    return vlan


def unsubscribe(engine: Engine, member: Member) -> None:
    """End a host's posted requests for a group, in one VLAN or in all, or answer 404."""
    found = [
        (receiver.host, group, vlan)
        for (group, vlan), receivers in engine.members.interests.subscriptions.items()
        if group == member.group and member.vlan in (None, vlan)
        for receiver in receivers
        if member.host in engine.hosts.identities(*receiver, vlan)
    ]
    if not found:
        abort(404, f"{member.host} has no request for {member.group} made through the API")
    for subscription in found:
        engine.members.unsubscribe(*subscription)


def _place_of(engine: Engine, new: NewRequest) -> tuple[Port, int]:
    """Find the port and VLAN that a request names, or else those at which its host was heard."""
    if new.switch is None and new.port is None:
        hosts = engine.hosts.using(new.host, new.vlan)
        if not hosts:
            where = f" on VLAN {new.vlan}" if new.vlan else ""
            abort(422, f"{new.host} is not known{where}; give switch and port")
        if len({host.vlan for host in hosts}) > 1:
            abort(422, f"{new.host} is known on several VLANs; give vlan")
        return hosts[0].port, hosts[0].vlan
    if new.switch is None or new.port is None:
        abort(400, "give switch and port together")
    for switch in engine.discovery.switches:
        named = new.switch in (engine.settings.name(switch), str(switch))
        if named and new.port in engine.discovery.ports(switch, "edge"):
            port = Port(switch, new.port)
            vlan = engine.settings.vlans.classify(port, 0) if new.vlan is None else new.vlan
            if vlan is None:
                abort(422, f"{engine.settings.place(port)} carries only tagged frames; give vlan")
            return port, vlan
    return abort(422, f"switch {quoted(new.switch)} has no port {new.port} that faces hosts")
