"""The frames that look for cables: signed probes, and a plain frame that tests a suspected one."""

from __future__ import annotations

import hashlib
import hmac
import struct
import zlib
from functools import lru_cache
from typing import NamedTuple

from densecast.network.links import Port

ETHERTYPE = 0x88CC
CONTROLLER_MAC = bytes.fromhex("02dcdcdcdcdc")

_GROUP_ADDRESS = bytes.fromhex("03dcdcdcdcdc")
"""A locally administered group address. Bridges forward it, whereas they consume LLDP's own."""

_LLDP_ADDRESS = bytes.fromhex("0180c200000e")

CONTROL_PORT = 0xFFFFFFFD
"""A probe sent out of this port comes straight back, and so times the control channel."""

ECHO_ADDRESS = bytes.fromhex("03dcdcdcdcec")
"""A switch sends a probe to this address straight back, readdressed to its own `echo_reply`."""

_REPLY_PREFIX = b"\x0b\xdc"
_ADDRESSES = {"plain": _GROUP_ADDRESS, "unbridged": _LLDP_ADDRESS, "echo": ECHO_ADDRESS}
_KINDS = {address: kind for kind, address in _ADDRESSES.items()}

_SIGNED = struct.Struct("!17xQ3xI10xd")
"""The signed part of a probe, in which stand its switch, its port and its time."""
_TIME = struct.Struct("!d")
_TAG = 16

TEST_FRAME = (
    b"\xff" * 6
    + CONTROLLER_MAC
    + struct.pack("!HHHBBH6s", 0x0806, 1, 0x0800, 6, 4, 1, CONTROLLER_MAC)
).ljust(60, b"\0")
"""An ARP request for no address. A cable carries it; hosts that only pass on probes do not."""


class Probe(NamedTuple):
    """The port that a probe was sent from, and when. There are three kinds:

    - `plain` goes to the controller from the next switch, through any bridge on the way.
    - `unbridged` does too, but a bridge consumes it.
    - `echo` is sent back by the next switch's own flows, so it works while that switch is away.
      It names only its switch, and port 0.
    """

    port: Port
    time: float
    kind: str = "plain"


def echo_reply(switch: int) -> bytes:
    """The address with which a switch marks the echoes that it sends back."""
    return _REPLY_PREFIX + zlib.crc32(b"%d" % switch).to_bytes(4, "big")


def probe_frame(key: bytes, probe: Probe) -> bytes:
    """Build an LLDP frame that names the probe's port and time, signed with `key`.

    Each port has its own source address, so that a bridge does not see one address keep moving.
    """
    signed = _start(probe.port, probe.kind) + _TIME.pack(probe.time)
    return signed + _tag(key, signed) + b"\0\0"


def read_probe(key: bytes, frame: bytes) -> Probe | None:
    """Check a frame's signature and read it. None if this controller did not make it."""
    to, end = ECHO_ADDRESS if frame.startswith(_REPLY_PREFIX) else frame[:6], _SIGNED.size
    signed = to + frame[6:end]
    if not hmac.compare_digest(frame[end : end + _TAG], _tag(key, signed)):
        return None
    switch, number, time = _SIGNED.unpack(signed)
    return Probe(Port(switch, number), time, _KINDS[to])


@lru_cache(16384)
def _start(port: Port, kind: str) -> bytes:
    """All of a probe that comes before its time.

    That is a chassis, a port and a time to live, as IEEE 802.1AB requires, and then the head of a
    field under a local OUI.
    """
    source = b"\x06\xdc" + zlib.crc32(b"%d/%d" % port).to_bytes(4, "big")
    header = _ADDRESSES[kind] + source + ETHERTYPE.to_bytes(2, "big")
    chassis = b"\x02\x09\x07" + port.switch.to_bytes(8, "big")
    number = b"\x04\x05\x07" + port.number.to_bytes(4, "big")
    return header + chassis + number + b"\x06\x02\x00\x78" + b"\xfe\x1c\x02\xdc\xdc\x01"


def _tag(key: bytes, signed: bytes) -> bytes:
    return hashlib.blake2b(signed, key=key, digest_size=_TAG).digest()
