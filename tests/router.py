"""A multicast router's side of IGMP, MLD and PIM, laid out from the RFCs, not by `densecast`."""

import struct
from typing import NamedTuple

from tests.emulator import frames
from tests.emulator.frames import ICMPV6, IGMP, checksum, ip_frame, number, packed, unpacked
from tests.emulator.hosts import IS_EXCLUDE, TO_INCLUDE, V3

PIM = 103
_OLDER = {0x12: (1, IS_EXCLUDE), 0x16: (2, IS_EXCLUDE), 0x17: (2, TO_INCLUDE)}
_OLDER |= {131: (2, IS_EXCLUDE), 132: (2, TO_INCLUDE)}


class Heard(NamedTuple):
    """One record of a report. An older report or leave is given as its v3 record."""

    sender: str
    version: int
    kind: int
    group: str
    sources: tuple = ()


def query(mac, sender, version=V3, group=None, sources=(), seconds=1, interval=125):
    """A general query, or one about a group and perhaps some of its sources."""
    six = ":" in sender
    about = packed(group or ("::" if six else "0.0.0.0"))
    if six:
        body = struct.pack("!B3xH2x", 130, round(1000 * seconds)) + about
    else:
        body = struct.pack("!BB2x", 0x11, round(10 * seconds) * (version > 1)) + about
    if version == V3:
        body += struct.pack("!BBH", 2, interval, len(sources)) + b"".join(map(packed, sources))
    to = group or ("ff02::1" if six else "224.0.0.1")
    return ip_frame(mac, sender, to, ICMPV6 if six else IGMP, body, 1, alert=True)


def hello(mac, sender, hold=105):
    """A PIM hello."""
    to = "ff02::d" if ":" in sender else "224.0.0.13"
    options = struct.pack("!HHH", 1, 2, hold)
    pseudo = packed(sender) + packed(to) + struct.pack("!II", 10, PIM) if ":" in sender else b""
    body = b"\x20\0" + checksum(pseudo + b"\x20\0\0\0" + options) + options
    return ip_frame(mac, sender, to, PIM, body, 1)


def sender_of(frame):
    frame = frames.untagged(frame)
    return unpacked(frame[22:38] if number(frame[12:14]) == frames.IPV6 else frame[26:30])


def records_in(frame):
    """The records of a frame, which has none unless it is a report."""
    protocol, body = frames.transport(frames.untagged(frame))
    if protocol not in (IGMP, ICMPV6):
        return []
    sender, size = sender_of(frame), 4 if protocol == IGMP else 16
    if body[0] in _OLDER:
        return [Heard(sender, *_OLDER[body[0]], unpacked(body[-size:]))]
    records, at = [], 8
    for _ in range(number(body[6:8]) if body[0] in (0x22, 143) else 0):
        end = at + 4 + size * (1 + number(body[at + 2 : at + 4]))
        group, *sources = (unpacked(body[n : n + size]) for n in range(at + 4, end, size))
        records.append(Heard(sender, V3, body[at], group, tuple(sources)))
        at = end
    return records
