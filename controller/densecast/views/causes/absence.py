"""Why there is no request: no join was accepted, no source sends, or the two do not match."""

from __future__ import annotations

from collections.abc import Iterator

from densecast.engine.membership.interests import Interest
from densecast.engine.view import View
from densecast.igmp.addresses import is_source_specific
from densecast.ledger.events import ChannelId
from densecast.views import words
from densecast.views.causes import drops
from densecast.views.question import Topic
from densecast.views.words import TimeOfDay


def not_joined(view: View, host: str, group: str | None, vlan: int | None) -> Iterator[str]:
    """Say that a host is no member of a group, or of any, and what is known of the host."""
    wanted = words.group_words(view, group, vlan) if group else "any group"
    if known := view.hosts_using(host, vlan):
        yield (
            f"{host} has not joined {wanted}: it is at {view.place(known[0].port)}, "
            "but no report was accepted from it, or it has left."
        )
    elif elsewhere := view.hosts_using(host):
        segment = f"VLAN {elsewhere[0].vlan}" if elsewhere[0].vlan else "the untagged segment"
        yield f"{host} has not joined {wanted}: it has been heard only on {segment}."
    else:
        yield (
            f"No packet from {host} has been accepted, so it has not joined {wanted}. "
            "A host is also forgotten when its port goes down."
        )
    if view.config.vlans:
        yield "The switches drop, unseen, a frame whose tag is not listed for its port under vlans."
    if group and is_source_specific(group):
        yield "A join of a group in 232.0.0.0/8 or ff3x::/32 counts only if it names a source."


def turned_away(view: View, host: str, group: str | None, vlan: int | None) -> str:
    """Introduce the drops that have kept a host from joining."""
    wanted = words.group_words(view, group, vlan) if group else "any group"
    return f"{host} is not a member of {wanted}, and the controller has dropped what it sent."


def unrequested(view: View, clock: TimeOfDay, member: Interest, source: str | None) -> str:
    """Say why a member has no request for its group, or for one source of it."""
    topic = Topic(member.group, source, member.vlan)
    group = words.group_words(view, member.group, member.vlan)
    sending = view.channels_of(member.group, member.vlan)
    sending = [id for id in sending if source in (None, id.address)]
    wanted = [id for id in sending if member.filter.wants(id.address)]
    if view.block_on(member.group, member.vlan, member.receiver):
        why = "it is blocked"
    elif not sending:
        why = no_source(view, clock, topic)
    elif not wanted:
        senders = words.listed(id.address for id in sending)
        why = f"its source filter leaves out the senders: {senders}"
    elif not any(_leads_to(view, id, member.receiver.port.switch) for id in wanted):
        why = "no cable joins its LAN to the source's, and no router forwards the stream there"
    elif any(view.may_join(id, member.receiver) for id in wanted):
        why = "the controller is still asking it for its global address"
    else:
        why = "the configuration does not allow it to receive it: "
        why += _forbidden(view, member, wanted[0])
    return f"{member.receiver.host} has joined {group}, but {why}."


def no_source(view: View, clock: TimeOfDay, topic: Topic) -> str:
    """A clause that says why nothing is sent to a group, as far as that is known."""
    group, source, vlan = topic
    for _, drop in view.recent_drops():
        if drops.keeps_out(view, drop, topic):
            return f"the stream from {drop.host} is not let in"
    for id, heard in sorted(view.silent_sources.items(), key=lambda entry: -entry[1]):
        if id.group == group and source in (None, id.address) and vlan in (None, id.vlan):
            return f"its source {id.address} has been silent since {clock.moment(heard)}"
    absent = f"{source} is not" if source else "no source is"
    for id in view.ledger.channels:
        if id.group == group:
            there = words.on_vlan(id.vlan) or " on the untagged segment"
            return f"{absent} sending to that group here; {id.address} sends to it{there}"
    return f"{absent} sending to that group yet"


def _leads_to(view: View, channel: ChannelId, switch: int) -> bool:
    return view.ledger.network.connected(view.ledger.channels[channel].switch, switch)


def _forbidden(view: View, member: Interest, channel: ChannelId) -> str:
    port = member.receiver.port
    if tied := drops.tied_elsewhere(view, member.receiver, member.vlan):
        return f"it is at {view.place(port)}, and subscribers ties it to {tied}"
    if (receivers := view.tariff(channel).receivers) is not None:
        return f"channels.receivers lists {drops.prefixes(receivers)}"
    return f"see its entry under subscribers, and that of {view.place(port)} under vlans"
