"""Gives interfaces their speed, their queue and, where the kernel has netem, their delay."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from densecast.inputs.errors import InputError
from densecast.lab import processes
from densecast.lab.namespaces import private_network

HEADROOM = 1.02
"""A link's real speed over its stated capacity, so that probes fit on one that streams fill."""

SHORT_QUEUE_PACKETS = 8
"""The userspace datapath's links share one socket buffer. At its usual size, an overloaded link
with a longer queue than this fills it and starves all the others."""

LONG_QUEUE_PACKETS = 1000
"""Linux's usual length. An encoder sends a whole picture at once, and a short queue drops most."""

LONG_QUEUE_SECONDS = 1.0
"""A slow link's queue is cut to what it sends in this time."""

_SMALL_PACKET_BITS, _FULL_PACKET_BITS = 8 * 250, 8 * 1514


class Wire(NamedTuple):
    """What one interface sends: how fast, and how many seconds late."""

    device: str
    capacity_bps: int | None
    delay: float | None = None


@lru_cache(1)
def has_netem() -> bool:
    """Whether this kernel can delay packets."""
    with private_network():
        try:
            processes.run("tc", "qdisc", "add", "dev", "lo", "root", "netem")
        except InputError:
            return False
    return True


def shape(wires: list[Wire], paced: bool = False, long_queues: bool = False) -> None:
    """Shape interfaces in the current namespace, for the first time or again.

    A `paced` link sends one frame at a time, as a wire does. Otherwise it passes a burst at once,
    which hides the stalls of a busy machine. TCP under a meter then has no queue to keep time by,
    and gets far less than the meter allows.
    """
    commands = [command for wire in wires for command in _commands(wire, paced, long_queues)]
    processes.run("tc", "-batch", "-", input="".join(f"{command}\n" for command in commands))


def _commands(wire: Wire, paced: bool, long_queue: bool) -> Iterator[str]:
    delay = wire.delay if wire.delay and has_netem() else 0.0
    if not wire.capacity_bps and not delay:
        return
    device, rate = f"dev {wire.device}", round(HEADROOM * (wire.capacity_bps or 10**9))
    burst = 15_000 if paced else max(15_000, rate // 800)
    if not paced:
        yield f"qdisc replace {device} root handle 5: htb default 1"
    yield (
        f"class replace {device} parent 5: classid 5:1 htb rate {rate}bit"
        f" burst {burst} cburst {1600 if paced else burst} quantum 1514"
    )
    packets = SHORT_QUEUE_PACKETS
    if long_queue:
        in_time = int(rate * LONG_QUEUE_SECONDS / _FULL_PACKET_BITS)
        packets = max(packets, min(LONG_QUEUE_PACKETS, in_time))
    queue = f"netem delay {round(delay * 1e6)}us" if delay else "pfifo"
    packets += int(rate * delay / _SMALL_PACKET_BITS)  # netem counts those in flight as queued.
    yield f"qdisc replace {device} parent 5:1 handle 10: {queue} limit {min(packets, 10**6)}"
