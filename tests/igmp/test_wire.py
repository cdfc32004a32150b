"""Frames are made by dpkt, or taken from real captures, so that no test relies on our encoder."""

import contextlib
import socket
import struct

import dpkt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densecast.igmp import frames, wire
from densecast.igmp.messages import Change, Query, Record, Report
from densecast.network.probes import read_probe

GROUP = "239.1.0.1"


def framed(body, to, **header):
    body = body[:2] + struct.pack("!H", dpkt.in_cksum(body)) + body[4:]
    ip = dpkt.ip.IP(src=bytes([10, 0, 0, 1]), dst=socket.inet_aton(to), p=2, data=body, **header)
    return bytes(dpkt.ethernet.Ethernet(data=ip))


def short(kind):
    return struct.pack("!B3x4s", kind, socket.inet_aton(GROUP))


def parsed(frame):
    return wire.parse(frames.read(frame).packet)


@pytest.mark.parametrize(
    ("kind", "to", "version", "change"),
    [
        (0x12, GROUP, 1, Change.IS_EXCLUDE),
        (0x16, GROUP, 2, Change.IS_EXCLUDE),
        (0x17, "224.0.0.2", 2, Change.TO_INCLUDE),
    ],
)
def test_older_messages_read_as_their_v3_records(kind, to, version, change):
    assert parsed(framed(short(kind), to)) == Report("10.0.0.1", version, (Record(change, GROUP),))


def test_auxiliary_data_and_unknown_records_are_skipped():
    unknown = bytes([9, 1, 0, 0, 239, 9, 9, 9]) + b"aux!"
    allow = bytes([5, 0, 0, 1, 232, 0, 0, 1, 10, 0, 0, 7])
    report = parsed(framed(bytes([0x22, 0, 0, 0, 0, 0, 0, 2]) + unknown + allow, "224.0.0.22"))
    assert report.records == (Record(Change.ALLOW, "232.0.0.1", ("10.0.0.7",)),)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (framed(short(0x17), "224.0.0.2")[:-1] + b"\x02", "checksum"),
        (framed(short(0x17), "10.0.0.9"), "wrong address"),
        (framed(short(0x17), "224.0.0.2")[:-2], "truncated"),
        (framed(bytes([0x22, 0, 0, 0, 0, 0, 0, 1]), "224.0.0.22"), "truncated"),
        (framed(short(0x16), GROUP, offset=8), "fragmented"),
    ],
)
def test_a_bad_message_is_malformed(frame, cause):
    with pytest.raises(frames.Malformed, match=cause):
        parsed(frame)


def test_a_query_is_laid_out_as_in_rfc_3376():
    query = Query("10.0.0.254", 3, "0.0.0.0", 24.8, robustness=2, interval=125)
    ip = dpkt.ethernet.Ethernet(wire.query_frame(query, bytes(6))).data
    body = bytes(ip.data)
    assert (ip.ttl, ip.tos, ip.opts, ip.dst) == (1, 0xC0, b"\x94\x04\0\0", bytes([224, 0, 0, 1]))
    assert dpkt.in_cksum(body) == 0
    assert body[:2] + body[4:] == bytes([0x11, 0x8F, 0, 0, 0, 0, 2, 125, 0, 0])


def test_another_routers_queries_are_read(shared):
    with shared("captures/igmpv3-queries.pcap").open("rb") as file:
        queries = [parsed(frame) for _, frame in dpkt.pcap.Reader(file)]
    assert [(type(query), query.version) for query in queries] == 6 * [(Query, 3)]


@settings(max_examples=1500)
@given(st.binary(max_size=80), st.sampled_from([0x11, 0x12, 0x16, 0x17, 0x22]))
def test_arbitrary_bytes_are_read_or_refused_and_never_escape(noise, kind):
    well_wrapped = framed(bytes([kind, 0, 0, 0]) + noise, "224.0.0.22")
    for frame in (noise, bytes(12) + b"\x08\x00\x45" + noise, well_wrapped):
        assert read_probe(b"key", frame) is None
        with contextlib.suppress(frames.Malformed):
            packet = frames.read(frame).packet
            assert packet is None or isinstance(wire.parse(packet), (Report, Query, type(None)))
