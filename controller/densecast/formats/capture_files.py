"""Reads the packets of a pcap or pcapng file, each as an Ethernet frame with its time."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import dpkt
from dpkt import pcapng

from densecast.inputs.errors import InputError
from densecast.inputs.text import MIB, open_bytes

MAX_BYTES = 4096 * MIB
_MAX_BLOCK = 16 * MIB
_SECTION = b"\n\r\r\n"
_ADDRESSES = bytes(12)
_DAMAGE = (dpkt.Error, ValueError, LookupError, struct.error, OverflowError, MemoryError)


def _from_ip(data: bytes) -> bytes:
    return _ADDRESSES + (b"\x08\x00" if data[:1] < b"\x50" else b"\x86\xdd") + data


_AS_ETHERNET: dict[int, Callable[[bytes], bytes]] = {
    1: lambda data: data,
    **dict.fromkeys((12, 101, 228, 229), _from_ip),
    **dict.fromkeys((0, 108), lambda data: _from_ip(data[4:])),  # BSD loopback.
    113: lambda data: data[2:],  # Linux cooked, as from `tcpdump -i any`.
    276: lambda data: _ADDRESSES + data[:2] + data[20:],
}
"""By link type."""

Packets = Iterator[tuple[float, int, bytes]]
"""Each packet's time, link type and bytes."""


class _Interface(NamedTuple):
    link_type: int
    ticks_a_second: int
    offset: int


def read_frames(path: Path, warnings: list[str]) -> Iterator[tuple[float, bytes]]:
    """The frames in the file's order. Whatever is skipped adds to `warnings`."""
    unknown: Counter[int] = Counter()
    frames = 0
    with open_bytes(path, MAX_BYTES) as file:
        is_pcapng = file.read(4) == _SECTION
        file.seek(0)
        try:
            packets = _pcapng(file) if is_pcapng else _pcap(dpkt.pcap.Reader(file))
        except _DAMAGE:
            raise InputError.at(path, None, "is not a pcap or pcapng file") from None
        try:
            for time, link_type, data in packets:
                if link_type in _AS_ETHERNET:
                    frames += 1
                    yield time, _AS_ETHERNET[link_type](data)
                else:
                    unknown[link_type] += 1
        except _DAMAGE:
            warnings.append(f"{path}: is cut short or damaged; read as far as it goes")
    for link_type, count in unknown.items():
        if not frames:
            cause = f"has link type {link_type}; capture Ethernet, raw IP or Linux cooked"
            raise InputError.at(path, None, cause)
        warnings.append(f"{path}: skipped {count} packets of link type {link_type}")


def _pcap(reader: Any) -> Packets:
    link_type = reader.datalink() & 0xFFFF  # The upper bits tell of a frame check sequence.
    return ((float(time), link_type, data) for time, data in reader)


def _pcapng(file: IO[bytes]) -> Packets:
    """Walk the blocks. dpkt's reader takes every packet to be from the first interface."""
    order = "<"
    interfaces: list[_Interface] = []
    time = None
    while start := file.read(12):
        if start[:4] == _SECTION:
            order, interfaces = {b"M<+\x1a": "<", b"\x1a+<M": ">"}[start[8:]], []
        kind, length = struct.unpack(f"{order}II", start[:8])
        if not 12 <= length <= _MAX_BLOCK or len(block := start + file.read(length - 12)) < length:
            raise ValueError("a block has a wrong length")
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(block, order))
        elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
            form = "IIII" if kind == pcapng.PCAPNG_BT_EPB else "HxxIII"
            index, high, low, size = struct.unpack_from(order + form, block, 8)
            link_type, ticks_a_second, offset = interfaces[index]
            time = offset + (high << 32 | low) / ticks_a_second
            yield time, link_type, block[28 : 28 + size]
        elif kind == pcapng.PCAPNG_BT_SPB:  # It has no time of its own.
            yield time or 0.0, interfaces[0].link_type, block[12:-4]


def _interface(block: bytes, order: str) -> _Interface:
    parse = pcapng.InterfaceDescriptionBlockLE if order == "<" else pcapng.InterfaceDescriptionBlock
    description = parse(block)
    options = {option.code: option.data for option in description.opts}
    resolution = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0]
    (offset,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    base = 2 if resolution & 0x80 else 10
    return _Interface(description.linktype, base ** (resolution & 0x7F), offset)
