"""A channel's ports at each switch. They are kept, so that only what changed is worked out."""

from __future__ import annotations

from densecast.ledger.channel import Channel
from densecast.network.links import Link, Port


class TreePorts:
    """`inputs` has the port by which the tree enters each switch, and `outputs` those it feeds."""

    __slots__ = ("_channel", "_links", "_members", "inputs", "outputs")

    def __init__(self, channel: Channel) -> None:
        self.inputs: dict[int, int] = {}
        self.outputs: dict[int, list[int]] = {}
        self._channel = channel
        self._links: set[Link] = set()
        self._members: set[Port] = set()

    def catch_up(self) -> set[int]:
        """Follow the channel's links and members, and return the switches at which they changed."""
        links, members = set(self._channel.links.values()), set(self._channel.ports)
        lost = [link for link in self._links - links if not link.faces_host]
        gained = [link for link in links - self._links if not link.faces_host]
        closed = [*(self._members - members), *[link.tail for link in lost]]
        opened = [*(members - self._members), *[link.tail for link in gained]]
        self._links, self._members = links, members
        for link in lost:
            del self.inputs[link.head.switch]
        self.inputs.update([link.head for link in gained])
        for switch, number in closed:
            self.outputs[switch].remove(number)
            if not self.outputs[switch]:
                del self.outputs[switch]
        for switch, number in opened:
            self.outputs.setdefault(switch, []).append(number)
        return {port.switch for port in (*closed, *opened, *[link.head for link in lost + gained])}
