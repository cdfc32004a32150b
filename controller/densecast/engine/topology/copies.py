"""The copies of a stream that routers forward to other LANs. Each is a channel of its own."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId
from densecast.network.lans import Lans


def copy_at(switch: int, stream: ChannelId, known: Iterable[Channel], lans: Lans) -> ChannelId:
    """The channel that a stream is on a switch's LAN. `known` has those of its group."""
    copies = [channel for channel in known if channel.id.address == stream.source]
    for channel in copies:
        if lans.share(channel.switch, switch):
            return channel.id
    return stream.in_zone(switch) if copies else stream


def surplus(channels: Mapping[ChannelId, Channel], lans: Lans) -> list[ChannelId]:
    """The copies that now share their LAN with the original, or with another copy."""
    entries: dict[ChannelId, list[int]] = {}
    found = []
    for id in sorted(channels):
        switches = entries.setdefault(id._replace(source=id.address), [])
        if any(lans.share(channels[id].switch, other) for other in switches):
            found.append(id)
        switches.append(channels[id].switch)
    return found
