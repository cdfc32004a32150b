"""MLD, PIM and tags. Frames are laid out here from the RFCs, and ours are read back by dpkt."""

import contextlib
import ipaddress
import struct

import dpkt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densecast.igmp import frames, wire
from densecast.igmp.addresses import is_link_local, is_source_specific
from densecast.igmp.messages import Change, Hello, Query, Record, Report

GROUP, HOST, SOURCE, MAC = "ff05::1234", "fe80::1", "fd00::7", bytes([2, 0, 0, 0, 0, 1])
ALERT = bytes([58, 0, 5, 2, 0, 0, 1, 0])


def raw(address):
    return ipaddress.ip_address(address).packed


def framed(body, to, source=HOST, hops=1, first=0, extensions=ALERT, protocol=58):
    addresses = raw(source) + raw(to)
    total = dpkt.in_cksum(addresses + struct.pack("!II", len(body), protocol) + body)
    payload = extensions + body[:2] + struct.pack("!H", total) + body[4:]
    header = struct.pack("!IHBB", 6 << 28, len(payload), first, hops) + addresses
    return bytes(6) + MAC + b"\x86\xdd" + header + payload


def short(kind, group=GROUP, delay=0):
    return struct.pack("!B3xH2x16s", kind, delay, raw(group))


def parsed(frame):
    return wire.parse(frames.read(frame).packet)


@pytest.mark.parametrize(
    ("kind", "to", "change"), [(131, GROUP, Change.IS_EXCLUDE), (132, "ff02::2", Change.TO_INCLUDE)]
)
def test_mldv1_reads_as_igmpv2_does(kind, to, change):
    assert parsed(framed(short(kind), to)) == Report(HOST, 2, (Record(change, GROUP),))


def test_an_mldv2_report_is_read_past_auxiliary_data_and_padding():
    unknown = bytes([9, 1, 0, 0]) + raw("ff05::9") + b"aux!"
    allow = bytes([5, 0, 0, 1]) + raw(GROUP) + raw(SOURCE)
    body = bytes([143, 0, 0, 0, 0, 0, 0, 2]) + unknown + allow
    frame = framed(body, "ff02::16", extensions=bytes([58, 0, 0, 0, 5, 2, 0, 0]))
    assert parsed(frame + bytes(4)) == Report(HOST, 3, (Record(Change.ALLOW, GROUP, (SOURCE,)),))


def test_queries_are_told_apart_by_length():
    assert parsed(framed(short(130, "::", 40000), "ff02::1")) == Query(HOST, 2, "::", 40.0)
    body = short(130, GROUP, 0x9000) + bytes([8 | 3, 0x80, 0, 1]) + raw(SOURCE)
    assert parsed(framed(body, GROUP)) == Query(HOST, 3, GROUP, 65.536, (SOURCE,), True, 3, 128)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (framed(short(131), GROUP)[:-1] + b"\x00", "checksum"),
        (framed(short(131), GROUP, hops=2), "hop limit"),
        (framed(short(131), GROUP, source=SOURCE), "link-local"),
        (framed(short(131), GROUP, source="::"), "link-local"),
        (framed(short(130, "::"), "ff02::1", source="::"), "link-local"),
        (framed(short(131), GROUP, first=58, extensions=b""), "router alert"),
        (framed(short(131), GROUP, extensions=bytes([58, 0, 1, 4, 5, 2, 0, 0])), "router alert"),
        (framed(short(132), "fe80::2"), "wrong address"),
        (framed(short(131, SOURCE), GROUP), "not a multicast"),
        (framed(short(130) + b"\0\0", GROUP), "truncated"),
        (framed(bytes([143, 0, 0, 0, 0, 0, 0, 1]), "ff02::16"), "truncated"),
    ],
)
def test_a_bad_message_is_malformed(frame, cause):
    with pytest.raises(frames.Malformed, match=cause):
        parsed(frame)


def test_a_host_with_no_address_yet_is_not_at_fault():
    group = "ff02::1:ff00:1"
    assert parsed(framed(short(131, group), group, source="::")).sender == "::"


def test_neighbour_discovery_is_not_mld():
    assert parsed(framed(short(135, SOURCE), "ff02::1:ff00:7", first=58, extensions=b"")) is None


def test_our_query_is_laid_out_as_in_rfc_3810():
    frame = wire.query_frame(Query(HOST, 3, "::", 65.536, robustness=2, interval=125), MAC)
    expected = framed(short(130, "::", 0x9000) + bytes([2, 125, 0, 0]), "ff02::1")
    assert frame == bytes.fromhex("333300000001") + expected[6:]


@pytest.mark.parametrize(
    ("sender", "group", "source"),
    [(HOST, GROUP, "fd00::{:x}"), ("10.0.0.1", "239.1.1.1", "10.0.1.{}")],
)
def test_a_long_report_is_split_into_frames_that_fit(sender, group, source):
    sources = tuple(source.format(number) for number in range(1, 250))
    report = Report(sender, 3, 3 * (Record(Change.ALLOW, group, sources),))
    sent = wire.report_frames(report, MAC)
    assert max(map(len, sent)) <= 14 + 1280
    assert [s for frame in sent for r in parsed(frame).records for s in r.sources] == 3 * [*sources]


@pytest.mark.parametrize(("sender", "group"), [(HOST, GROUP), ("10.0.0.1", "239.1.1.1")])
@pytest.mark.parametrize("change", [Change.IS_EXCLUDE, Change.TO_INCLUDE])
def test_older_reports_and_leaves_are_read_back(sender, group, change):
    report = Report(sender, 2, (Record(change, group),))
    assert [parsed(frame) for frame in wire.report_frames(report, MAC)] == [report]


@pytest.mark.parametrize(("stated", "hold"), [(30, 30), (0, 0), (0xFFFF, 1e9), (None, 105)])
def test_a_pim_hello_gives_its_hold_time(stated, hold):
    body = b"\x20\0\0\0" + struct.pack("!HHI", 20, 4, 77)
    body += b"" if stated is None else struct.pack("!HHH", 1, 2, stated)
    frame = framed(body, "ff02::d", first=103, extensions=b"", protocol=103)
    assert parsed(frame) == Hello(HOST, hold)
    body = body[:2] + struct.pack("!H", dpkt.in_cksum(body)) + body[4:]
    ip = dpkt.ip.IP(src=raw("10.0.0.9"), dst=raw("224.0.0.13"), p=103, data=body)
    assert parsed(bytes(dpkt.ethernet.Ethernet(data=ip))) == Hello("10.0.0.9", hold)


@pytest.mark.parametrize(
    ("tags", "vlan", "double"),
    [
        ("", 0, False),
        ("8100a000", 0, False),
        ("8100a00a", 10, False),
        ("88a8000a81000014", 10, True),
    ],
)
def test_tags_are_read(tags, vlan, double):
    plain = framed(short(131), GROUP)
    contents = frames.read(plain[:12] + bytes.fromhex(tags) + plain[12:])
    assert (contents.vlan, contents.doubly_tagged) == (vlan, double)
    assert contents.packet[:3] == (HOST, GROUP, 58)


def test_a_tag_is_added_and_stripped():
    plain = framed(short(131), GROUP)
    tagged = frames.add_tag(plain, 4094)
    assert dpkt.ethernet.Ethernet(tagged).vlan_tags[0].id == 4094
    assert frames.strip_tag(tagged) == frames.strip_tag(plain) == frames.add_tag(plain, 0) == plain


@pytest.mark.parametrize(("offset", "protocol"), [(0, 17), (8, 44)])
def test_the_protocol_is_found_past_extension_headers(offset, protocol):
    options, fragment = bytes([44, 1]) + bytes(14), bytes([17, 0, 0, offset | 1]) + bytes(4)
    frame = framed(bytes(8), GROUP, first=60, extensions=options + fragment)
    assert frames.read(frame).packet.protocol == protocol


@given(st.sampled_from([0, 0, 0x30]), st.integers(0, 255), st.sampled_from([1, 1 << 64, 1 << 80]))
def test_ranges_agree_with_their_prefixes(second, flags_and_scope, rest):
    group = ipaddress.IPv6Address((0xFF00 | flags_and_scope) << 112 | second << 96 | rest)
    assert is_link_local(str(group)) == (flags_and_scope & 15 <= 2)
    assert is_source_specific(str(group)) == (flags_and_scope >> 4 == 3 and not second)


@settings(max_examples=400)
@given(st.binary(max_size=90), st.sampled_from([130, 131, 132, 143]), st.sampled_from([0, 44, 51]))
def test_arbitrary_bytes_are_read_or_refused_and_never_escape(noise, kind, first):
    for frame in (
        framed(bytes([kind, 0, 0, 0]) + noise, "ff02::16"),
        framed(short(kind), GROUP, first=first, extensions=noise),
        framed(b"\x20\0\0\0" + noise, "ff02::d", first=103, extensions=b"", protocol=103),
    ):
        with contextlib.suppress(frames.Malformed):
            assert isinstance(parsed(frame), (Report, Query, Hello, type(None)))
