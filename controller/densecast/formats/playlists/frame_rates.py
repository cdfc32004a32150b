"""Works out the rate in whole Ethernet frames of a medium that SDP describes.

The controller polices whole frames, and SDP states the payload at best.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

HEADER_BYTES = {4: 14 + 20 + 8 + 12, 6: 14 + 40 + 8 + 12}
"""Ethernet, IP, UDP and RTP, by the version of IP."""
LINE_HEADER_BYTES = 14
"""What a packet of raw video adds when it holds parts of two lines (RFC 4175)."""
ASSUMED_PAYLOAD_BYTES = 1000
ASSUMED_SHORT_PACKETS = 100
"""Packets a second that are sent before they are full, since a picture or a sound's frame ends."""
ASSUMPTION = (
    f"one for every {ASSUMED_PAYLOAD_BYTES:,} bytes, and {ASSUMED_SHORT_PACKETS} more a second"
)

_STATIC_TYPES = {"0": "PCMU/8000", "8": "PCMA/8000", "9": "G722/8000"}
_STATIC_TYPES |= {"10": "L16/44100/2", "11": "L16/44100"}
_SAMPLE_BITS = {"pcmu": 8, "pcma": 8, "g722": 8}
_SAMPLE_BITS |= {"l8": 8, "l16": 16, "l20": 20, "l24": 24, "am824": 32}
_SAMPLES_PER_PIXEL = {"4:2:2": 2, "4:2:0": 1.5, "4:1:1": 1.5, "rgba": 4, "bgra": 4, "key": 1}
_NUMBER = re.compile(r"(\d{1,12}(?:\.\d{0,12})?)(?:/([1-9]\d{0,8}))?")

Values = Mapping[str, str]


class Rate(NamedTuple):
    """A rate in whole frames. It is `assumed` if the number of packets was not stated."""

    bps: int
    assumed: bool


def frame_rate(format: str, attributes: Values, bandwidths: Values, family: int) -> Rate | None:
    """The rate of a medium with this payload type, or None if nothing gives its payload's."""
    mapping = attributes.get(f"rtpmap:{format}") or _STATIC_TYPES.get(format, "")
    encoding, clock, channels, *_ = *mapping.lower().split("/"), "1", "1"
    header_bytes, ptime = HEADER_BYTES[family], _number(attributes.get("ptime")) / 1000
    payload_bps = 0.0
    if encoding in _SAMPLE_BITS and "/" in mapping and (hertz := _number(clock)):
        payload_bps = _SAMPLE_BITS[encoding] * hertz * _number(channels)
        ptime = round(ptime * hertz) / hertz  # 125 µs is written as 0.12.
    elif encoding == "raw":
        payload_bps = _video_bps(attributes.get(f"fmtp:{format}", ""), attributes.get("framerate"))
        header_bytes += LINE_HEADER_BYTES
    # By the RFC, AS includes the headers from IP on. But ffmpeg and others leave them out.
    payload_bps = (
        payload_bps
        or _number(bandwidths.get("tias"))
        or 1000 * max(_number(bandwidths.get(kind)) for kind in ("as", "ct"))
    )
    if not payload_bps:
        return None
    packets = _number(attributes.get("maxprate"))
    if ptime and not packets:  # What is too long for one frame of 1,514 bytes takes several.
        packets = math.ceil(round(payload_bps * ptime / 8 / (1514 - header_bytes), 6)) / ptime
    assumed = payload_bps / 8 / ASSUMED_PAYLOAD_BYTES + ASSUMED_SHORT_PACKETS
    return Rate(round(payload_bps + 8 * header_bytes * (packets or assumed)), assumed=not packets)


def _video_bps(parameters: str, frames: str | None) -> float:
    """The rate of raw video's pixels, or 0 if a parameter is missing."""
    stated = dict(re.findall(r"\b(\w+)=([^;\s]+)", parameters.lower()))
    samples = _SAMPLES_PER_PIXEL.get(stated.get("sampling", "").rpartition("-")[2], 3)
    depth = stated.get("depth", "").removesuffix("f")
    factors = stated.get("width"), stated.get("height"), depth, stated.get("exactframerate", frames)
    return samples * math.prod(map(_number, factors))


def _number(text: str | None) -> float:
    """A decimal, or a fraction such as 30000/1001. Anything else is 0."""
    match = _NUMBER.fullmatch((text or "").strip())
    return float(match[1]) / int(match[2] or 1) if match else 0.0
