"""Wanted forwarding, in terms that know nothing of OpenFlow."""

from __future__ import annotations

from typing import NamedTuple

from densecast.engine.sources import Source
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId


class Hop(NamedTuple):
    """One channel at one switch. At its `first` switch it is counted, and may be policed."""

    channel: ChannelId
    in_port: int
    outputs: tuple[int, ...]
    first: bool = False
    policed_bps: int = 0


class SwitchPlan(NamedTuple):
    """Everything at a switch but channels. `senders` and `next_hops` map addresses to ports."""

    edges: tuple[int, ...]
    trunks: tuple[int, ...]
    blocked: tuple[int, ...]
    flooding_trunks: tuple[int, ...]
    senders: dict[str, int]
    next_hops: dict[str, int]
    packet_ins_per_port: int


def hops(source: Source, channel: Channel, policed_bps: int) -> dict[int, Hop]:
    """A channel's tree, by switch. With no receivers it is one hop with no outputs: a drop."""
    links = channel.links
    outputs: dict[int, list[int]] = {}
    for switch, number in (*channel.ports, *[link.tail for link in links.values()]):
        outputs.setdefault(switch, []).append(number)
    wanted = {
        switch: Hop(channel.id, link.head.number, tuple(sorted(outputs.get(switch, ()))))
        for switch, link in links.items()
    }
    switch, in_port = source.port
    onward = tuple(sorted({*outputs.get(switch, ())} - {in_port}))
    wanted[switch] = Hop(channel.id, in_port, onward, True, policed_bps)
    return wanted
