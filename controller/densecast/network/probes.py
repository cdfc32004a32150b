"""Link probes: LLDP frames that name the sending port and the time, under a keyed MAC."""

from __future__ import annotations

import hmac
import struct
from typing import NamedTuple

from densecast.network.links import Port

ETHERTYPE = 0x88CC
CONTROLLER_MAC = bytes.fromhex("02dcdcdcdcdc")
_ETHERNET = bytes.fromhex("0180c200000e") + CONTROLLER_MAC + struct.pack("!H", ETHERTYPE)
# Chassis, port and time to live, as IEEE 802.1AB requires; then our time, under a local OUI.
_SIGNED = struct.Struct("!14s 3sQ 3sI 4s 6sd")
_TAG = 16


class Probe(NamedTuple):
    port: Port
    time: float


def probe_frame(key: bytes, probe: Probe) -> bytes:
    signed = _SIGNED.pack(
        _ETHERNET,
        *(b"\x02\x09\x07", probe.port.switch),
        *(b"\x04\x05\x07", probe.port.number),
        b"\x06\x02\x00\x78",
        *(b"\xfe\x1c\x02\xdc\xdc\x01", probe.time),
    )
    return signed + hmac.digest(key, signed, "sha256")[:_TAG] + b"\0\0"


def read_probe(key: bytes, frame: bytes) -> Probe | None:
    """None for a frame that this controller did not make."""
    signed, tag = frame[: _SIGNED.size], frame[_SIGNED.size : _SIGNED.size + _TAG]
    if not hmac.compare_digest(tag, hmac.digest(key, signed, "sha256")[:_TAG]):
        return None
    _, _, switch, _, number, _, _, time = _SIGNED.unpack(signed)
    return Probe(Port(switch, number), time)
