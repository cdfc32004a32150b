"""The meters that protect streams from other traffic."""

from __future__ import annotations

from collections.abc import Iterable

from densecast.engine.forwarding import SwitchLimits
from densecast.openflow.entries import Meter, MeterName
from densecast.openflow.features import Features

CHANNEL, LINK, PACKET_INS = "channel", "link", "packet-ins"
FLOODED: MeterName = ("flooded", 0)
RESOLUTION: MeterName = ("resolution", 0)
DISCOVERY: MeterName = ("discovery", 0)

UNICAST_BURST_BITS, FLOODED_BURST_BITS = 96_000, 192_000
"""The least bursts. Unicast's is eight full frames: with fewer, TCP loses whole windows and times
out, and more would overflow a slow link's queue, which the streams share."""

BURST_SECONDS = 0.01


def protection_meters(
    limits: SwitchLimits, ports: Iterable[int], features: Features
) -> dict[MeterName, Meter]:
    """The meters of these ports' unicast, and those of all that the switch floods.

    They are always installed, wide open where nothing is reserved, so a join only changes a rate.
    ARP and neighbour discovery have a meter to themselves, so no other traffic can starve them.
    """
    flooded_bps = min([limits.open_bps, *[limit.flooded_bps for limit in limits.by_port.values()]])
    rates = {}
    for port in ports:
        limit = limits.by_port.get(port)
        rates[LINK, port] = limit.unicast_bps if limit else limits.open_bps, UNICAST_BURST_BITS
    rates[FLOODED] = rates[RESOLUTION] = flooded_bps, FLOODED_BURST_BITS
    rates[DISCOVERY] = min(flooded_bps, limits.discovery_bps), FLOODED_BURST_BITS
    meters = {
        name: features.meter(name, rate_bps, max(burst_bits, round(BURST_SECONDS * rate_bps)))
        for name, (rate_bps, burst_bits) in rates.items()
    }
    return {name: meter for name, meter in meters.items() if meter}
