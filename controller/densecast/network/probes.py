"""The frames that look for cables: signed probes, and a plain frame that tests a suspected one."""

from __future__ import annotations

import hashlib
import hmac
import struct
import zlib
from typing import NamedTuple

from densecast.network.links import Port

ETHERTYPE = 0x88CC
CONTROLLER_MAC = bytes.fromhex("02dcdcdcdcdc")

_GROUP_ADDRESS = bytes.fromhex("03dcdcdcdcdc")
"""A locally administered group address. Bridges forward it, whereas they consume LLDP's own."""

_LLDP_ADDRESS = bytes.fromhex("0180c200000e")

# Chassis, port and time to live, as IEEE 802.1AB requires; then our time, under a local OUI.
_SIGNED = struct.Struct("!8sIH 3sQ 3sI 4s 6sd")
_TAG = 16

TEST_FRAME = (
    b"\xff" * 6
    + CONTROLLER_MAC
    + struct.pack("!HHHBBH6s", 0x0806, 1, 0x0800, 6, 4, 1, CONTROLLER_MAC)
).ljust(60, b"\0")
"""An ARP request for no address. A cable carries it; hosts that only pass on probes do not."""


class Probe(NamedTuple):
    """The port that a probe was sent from, when, and whether to an address that bridges consume."""

    port: Port
    time: float
    stops_at_bridges: bool = False


def probe_frame(key: bytes, probe: Probe) -> bytes:
    """Build an LLDP frame that names the probe's port and time, signed with `key`.

    Each port has its own source address, so that a bridge does not see one address keep moving.
    """
    switch, number = probe.port
    to = _LLDP_ADDRESS if probe.stops_at_bridges else _GROUP_ADDRESS
    signed = _SIGNED.pack(
        *(to + b"\x06\xdc", zlib.crc32(b"%d/%d" % (switch, number)), ETHERTYPE),
        *(b"\x02\x09\x07", switch),
        *(b"\x04\x05\x07", number),
        b"\x06\x02\x00\x78",
        *(b"\xfe\x1c\x02\xdc\xdc\x01", probe.time),
    )
    return signed + _tag(key, signed) + b"\0\0"


def read_probe(key: bytes, frame: bytes) -> Probe | None:
    """Check a frame's signature and read it. None if this controller did not make it."""
    signed, tag = frame[: _SIGNED.size], frame[_SIGNED.size : _SIGNED.size + _TAG]
    if not hmac.compare_digest(tag, _tag(key, signed)):
        return None
    *_, switch, _, number, _, _, time = _SIGNED.unpack(signed)
    return Probe(Port(switch, number), time, frame.startswith(_LLDP_ADDRESS))


def _tag(key: bytes, signed: bytes) -> bytes:
    return hashlib.blake2b(signed, key=key, digest_size=_TAG).digest()
