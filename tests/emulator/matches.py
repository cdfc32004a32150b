"""Reading a flow's match, checking its prerequisites, and comparing it with frames.

All of a frame's fields are laid side by side in one integer, so that a match is one comparison.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from tests.emulator import errors, frames
from tests.emulator.errors import Refusal
from tests.emulator.frames import ARP, IPV4, IPV6, PRESENT, number

_BASIC, _NICIRA = 0x8000 << 7, 1 << 7
_IP = "eth_type", IPV4, IPV6


class _Field(NamedTuple):
    """`needs` is another field, followed by the values that it may have."""

    name: str
    bits: int
    maskable: bool = False
    needs: tuple = ()


_FIELDS = {
    _BASIC | 0: _Field("in_port", 32),
    _BASIC | 2: _Field("metadata", 64, True),
    _BASIC | 3: _Field("eth_dst", 48, True),
    _BASIC | 4: _Field("eth_src", 48, True),
    _BASIC | 5: _Field("eth_type", 16),
    _BASIC | 6: _Field("vlan_vid", 13, True),
    _BASIC | 10: _Field("ip_proto", 8, False, _IP),
    _BASIC | 11: _Field("ipv4_src", 32, True, ("eth_type", IPV4)),
    _BASIC | 12: _Field("ipv4_dst", 32, True, ("eth_type", IPV4)),
    _BASIC | 13: _Field("tcp_src", 16, False, ("ip_proto", frames.TCP)),
    _BASIC | 14: _Field("tcp_dst", 16, False, ("ip_proto", frames.TCP)),
    _BASIC | 15: _Field("udp_src", 16, False, ("ip_proto", frames.UDP)),
    _BASIC | 16: _Field("udp_dst", 16, False, ("ip_proto", frames.UDP)),
    _BASIC | 19: _Field("icmpv4_type", 8, False, ("ip_proto", frames.ICMP)),
    _BASIC | 20: _Field("icmpv4_code", 8, False, ("ip_proto", frames.ICMP)),
    _BASIC | 21: _Field("arp_op", 16, False, ("eth_type", ARP)),
    _BASIC | 22: _Field("arp_spa", 32, True, ("eth_type", ARP)),
    _BASIC | 23: _Field("arp_tpa", 32, True, ("eth_type", ARP)),
    _BASIC | 26: _Field("ipv6_src", 128, True, ("eth_type", IPV6)),
    _BASIC | 27: _Field("ipv6_dst", 128, True, ("eth_type", IPV6)),
    _BASIC | 29: _Field("icmpv6_type", 8, False, ("ip_proto", frames.ICMPV6)),
    _BASIC | 30: _Field("icmpv6_code", 8, False, ("ip_proto", frames.ICMPV6)),
    _NICIRA | 26: _Field("ip_frag", 8, True, _IP),
    _NICIRA | 29: _Field("nw_ttl", 8, False, _IP),
}
_NAMES = [field.name for field in _FIELDS.values()]
_STARTS = dict(zip([*_NAMES, "other"], accumulate([0, *(f.bits for f in _FIELDS.values())])))
METADATA, VLAN_VID = _STARTS["metadata"], _STARTS["vlan_vid"]
"""Where these two fields start. `in_port` starts at bit 0."""


class Match(NamedTuple):
    """Equal for the same fields in any order. `others` are unknown here, and match no frame."""

    value: int
    mask: int
    others: tuple[bytes, ...] = ()

    @property
    def needs_tag(self) -> bool:
        return bool(self.value >> VLAN_VID & 0x1FFF)

    @property
    def fields(self) -> dict[str, int]:
        """The value of each field that is matched, by name."""
        return {field.name: value for _, field, value, _ in self._parts()}

    def covers(self, other: Match) -> bool:
        """Whether a request that is not strict, with this match, applies to a flow with `other`."""
        narrower = other.mask & self.mask == self.mask and set(self.others) <= set(other.others)
        return narrower and other.value & self.mask == self.value

    @lru_cache(2**16)  # noqa: B019 (a match is a plain value)
    def encoded(self) -> bytes:
        """The match as a switch reports it: in its own order, and without needless masks."""
        body = b""
        for code, field, value, mask in self._parts():
            size, masked = (field.bits + 7) // 8, mask != 2**field.bits - 1
            body += struct.pack("!I", code << 9 | masked << 8 | size << masked)
            body += value.to_bytes(size, "big") + mask.to_bytes(size, "big") * masked
        body += b"".join(self.others)
        return struct.pack("!HH", 1, 4 + len(body)) + body + bytes(-(4 + len(body)) % 8)

    def _parts(self) -> list[tuple[int, _Field, int, int]]:
        parts = []
        for code, field in _FIELDS.items():
            start, ones = _STARTS[field.name], 2**field.bits - 1
            if mask := self.mask >> start & ones:
                parts.append((code, field, self.value >> start & ones, mask))
        return parts


def split_match(data: bytes) -> tuple[Match, bytes]:
    """The match that `data` starts with, and all that follows it."""
    length = data[2] << 8 | data[3]
    return _read(data[4:length]), data[(length + 7) // 8 * 8 :]


@lru_cache(2**16)
def _read(data: bytes) -> Match:
    """A field's prerequisite must come before it (OpenFlow 1.3, section 7.2.3.6)."""
    seen: dict[str, int] = {}
    values, masks, others, at = 0, 0, [], 0
    while at < len(data):
        (header,) = struct.unpack_from("!I", data, at)
        start, at = at + 4, at + 4 + (header & 0xFF)
        if (field := _FIELDS.get(header >> 9)) is None:
            others.append(data[start - 4 : at])
            values, masks = values | 1 << _STARTS["other"], masks | 1 << _STARTS["other"]
            continue
        name, bits, maskable, needs = field
        value, mask = number(data[start:at]), (1 << bits) - 1
        if header & 0x100:
            middle = (start + at) // 2
            value, mask = number(data[start:middle]), mask & number(data[middle:at])
            if not maskable:
                raise Refusal(*errors.BAD_MASK)
        if value & ~mask:
            raise Refusal(*errors.BAD_WILDCARDS)
        if name in seen:
            raise Refusal(*errors.DUPLICATE_FIELD)
        if needs and seen.get(needs[0]) not in needs[1:]:
            raise Refusal(*errors.BAD_PREREQUISITE)
        if name == "vlan_vid" and value and not header & 0x100:
            value |= PRESENT
        seen[name] = value
        values, masks = values | value << _STARTS[name], masks | mask << _STARTS[name]
    return Match(values, masks, tuple(sorted(others)))


@lru_cache(2**12)
def frame_bits(frame: bytes) -> int:
    """A frame's headers, laid out as in a `Match`."""
    return sum(value << _STARTS[name] for name, value in frames.headers(frame).items())
