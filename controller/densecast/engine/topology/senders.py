"""The IP address that a frame shows its sender to have."""

from __future__ import annotations

from densecast.igmp import frames, wire
from densecast.igmp.addresses import UNSPECIFIED, colons, dotted
from densecast.igmp.frames import Contents, Malformed

NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT = 135, 136


def sender_of(contents: Contents) -> tuple[str | None, bool]:
    """The address, and whether it is certainly the sender's own, not one that it forwards for."""
    packet, payload = contents.packet, contents.payload
    if contents.ethertype == frames.ARP:
        if len(payload) < 28:
            raise Malformed("truncated")
        address, certain = dotted(payload[14:18]), True
    elif packet is None:
        return None, False
    else:
        address, certain = packet.source, wire.is_membership(packet)
        kind = packet.payload[0] if packet.protocol == frames.ICMPV6 and packet.payload[23:] else 0
        certain |= kind in (NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT)
        # An advertisement, or a check for duplicates, names the sender's address as its target.
        checking = kind == NEIGHBOUR_SOLICITATION and address in UNSPECIFIED
        if checking or kind == NEIGHBOUR_ADVERTISEMENT:
            address = colons(packet.payload[8:24])
    return None if address in UNSPECIFIED else address, certain
