"""The hosts that the operator keeps out, of some groups or of all."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, Optional

from densecast.engine.noted import Noted
from densecast.ledger.events import ChannelId, Receiver


class Payment(NamedTuple):
    """What a request had earned when a block ended it."""

    channel: ChannelId
    receiver: Receiver
    earned: float


class Block(NamedTuple):
    """One host's block. With no `groups` it holds for all.

    A viewer that still wants a channel when the block ends goes on with the stay that it has paid
    for, so `payments` are taken off what it earns then.
    """

    host: str
    groups: Optional[tuple[str, ...]]
    since: float
    payments: tuple[Payment, ...] = ()

    def covers(self, group: str) -> bool:
        return self.groups is None or group in self.groups


class Blocks(Noted[str, Block]):
    """Each blocked address's block."""

    def covering(self, addresses: Iterable[str], group: str) -> Block | None:
        """The block that keeps a host with these addresses out of a group, if there is one."""
        blocks = (self[address] for address in addresses if address in self)
        return next((block for block in blocks if block.covers(group)), None)
