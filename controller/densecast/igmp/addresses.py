"""IPv4 and IPv6 addresses as canonical strings, and the ranges that multicast treats apart."""

from __future__ import annotations

from functools import lru_cache
from ipaddress import IPv6Address, ip_address

ANY, ANY6 = "0.0.0.0", "::"
UNSPECIFIED = (ANY, ANY6)


def family(address: str) -> int:
    """4 or 6."""
    return 6 if ":" in address else 4


@lru_cache(maxsize=65536)  # So that all who keep an address share one string.
def dotted(address: bytes) -> str:
    """The canonical string of an IPv4 address."""
    return f"{address[0]}.{address[1]}.{address[2]}.{address[3]}"


@lru_cache(maxsize=8192)
def colons(address: bytes) -> str:
    """The canonical string of an IPv6 address."""
    return str(IPv6Address(address))


@lru_cache(maxsize=8192)
def packed(address: str) -> bytes:
    """The bytes of an address. Those of one family compare as the addresses do."""
    return ip_address(address).packed


def is_link_local(group: str) -> bool:
    """Whether a group is in 224.0.0.0/24, or has an IPv6 scope of one link or less."""
    return group.startswith("224.0.0.") or (group.startswith("ff") and group[3] in "012")


def is_source_specific(group: str) -> bool:
    """Whether a group is in 232.0.0.0/8 or ff3x::/32 (RFC 4607)."""
    return group.startswith("232.") or (group.startswith("ff3") and group[5] in ":0")


def group_mac(group: str) -> bytes:
    """The Ethernet address that a group's packets are sent to."""
    address = packed(group)
    if len(address) == 16:
        return b"\x33\x33" + address[12:]
    return bytes((1, 0, 0x5E, address[1] & 0x7F)) + address[2:]
