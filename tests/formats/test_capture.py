import gzip
import random
import struct

import dpkt
import pytest

from densecast.formats.capture import read_capture
from densecast.formats.workload import Workload
from densecast.igmp.frames import add_tag
from densecast.igmp.messages import Change, Query, Record, Report
from densecast.igmp.wire import query_frame, report_frames
from densecast.inputs.errors import InputError

MAC = bytes((2, 0, 0, 0, 0, 1))
GROUP = "239.1.1.1"
QUERY = query_frame(Query("10.0.0.254", 2), MAC)
OTHER = bytes(12) + b"\x88\xb5" + bytes(46)


def join(host, group=GROUP, version=2, change=Change.TO_EXCLUDE):
    (frame,) = report_frames(Report(host, version, (Record(change, group),)), MAC)
    return frame


def leave(host, group=GROUP, version=2):
    return join(host, group, version, Change.TO_INCLUDE)


def block(order, kind, body):
    body += bytes(-len(body) % 4)
    length = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", kind) + length + body + length


def pcapng(packets, order="<"):
    """Interface 0 is Ethernet, 1 is raw IP in nanoseconds, and 2 is Bluetooth."""
    blocks = [(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for link_type, digits in ((1, 6), (101, 9), (187, 6)):
        blocks.append((1, struct.pack(f"{order}HHIHHB7x", link_type, 0, 0, 9, 1, digits)))
    for time, frame, *interface in packets:
        raw = interface == [1]
        ticks, data = divmod(time * 10 ** (9 if raw else 6), 2**32), frame[14 * raw :]
        header = struct.pack(f"{order}5I", sum(interface), *ticks, len(data), len(data))
        blocks.append((6, header + data))
    return b"".join(block(order, *each) for each in blocks)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "capture").write_bytes(content)
        return read_capture(tmp_path / "capture")

    return read


def times(capture):
    return [(stay.joined, stay.left) for stay in capture.stays]


def test_with_no_querier_a_stay_lasts_until_its_own_leave_or_the_end(read):
    packets = [(0, join("10.0.0.1")), (10, join("10.0.0.2")), (400, leave("10.0.0.1"))]
    assert times(read(gzip.compress(pcapng([*packets, (900, OTHER)])))) == [(0, 400), (10, None)]


def test_a_host_that_stops_answering_queries_lapses(read):
    packets = [(0, join("10.0.0.1")), (1, join("10.0.0.2", "239.1.1.2"))]
    for time in (125, 250, 375):
        packets += [(time, QUERY), (time + 1, join("10.0.0.2", "239.1.1.2"))]
    assert times(read(pcapng([*packets, (2000, OTHER)]))) == [(0, 260), (1, None)]


@pytest.mark.parametrize("order", "<>")
def test_each_interface_has_its_own_link_type_and_clock(read, order):
    packets = [(50, leave("10.0.0.1")), (5, join("10.0.0.1"), 1), (7, b"other", 2)]
    capture = read(pcapng(packets, order))
    assert times(capture) == [(0, 45)]
    assert "skipped 1 packets of link type 187" in capture.warnings[0]


def test_mld_and_vlans(read):
    packets = [
        (0, add_tag(join("fe80::1", "ff05::1", 3), 10)),
        (1, add_tag(join("fe80::1", "ff05::1", 2), 20)),
        (2, join("fe80::1", "ff02::1:ff00:1", 3)),
        (3, add_tag(leave("fe80::1", "ff05::1", 3), 10)),
        (4, add_tag(QUERY, 20)),
        (900, OTHER),
    ]
    rows, _ = read(pcapng(packets)).rows(Workload(), None)
    assert [(r.group, r.vlan, r.duration) for r in rows] == [
        ("ff05::1", 10, 3),
        ("ff05::1", 20, None),
    ]


def test_joins_that_a_controller_makes_no_request_of_are_named_and_left_out(read):
    groups = ["239.255.255.250", "224.0.1.129", "232.1.1.1", "224.0.0.251", GROUP]
    capture = read(pcapng([(time, join("10.0.0.1", group)) for time, group in enumerate(groups)]))
    assert [stay.group for stay in capture.stays] == [GROUP]
    flooded, sourceless = capture.warnings
    assert "3 joins" in flooded
    assert all(group in flooded for group in ("239.255.255.250", "224.0.1.129", "224.0.0.251"))
    assert "10.0.0.1 of 232.1.1.1" in sourceless


def test_an_old_leave_does_not_end_a_source_specific_stay(read):
    record = Record(Change.ALLOW, "232.1.1.1", ("10.0.0.9",))
    (allow,) = report_frames(Report("10.0.0.1", 3, (record,)), MAC)
    assert times(read(pcapng([(0, allow), (5, leave("10.0.0.1", "232.1.1.1"))]))) == [(0, None)]


def test_the_shared_examples(shared):
    for path in shared("inputs/captures").iterdir():
        assert times(read_capture(path)) == [(0, 40), (10, None)]


def test_damaged_captures_give_stays_or_a_clear_error(read):
    rng = random.Random(1)
    whole = pcapng([(0, join("10.0.0.1")), (1, QUERY), (2, join("fe80::1", "ff05::1", 3), 1)])
    for _ in range(300):
        damaged = bytearray(whole[: rng.choice((len(whole), rng.randrange(1, len(whole))))])
        damaged[rng.randrange(len(damaged))] = rng.choice((0, 1, 127, 255))
        try:
            assert len(read(damaged).stays) <= 2
        except InputError as error:
            assert "capture: " in str(error)


@pytest.mark.parametrize(
    ("name", "joins", "ended"),
    [
        ("IGMP_V1", 3, set()),  # And four of SSDP's group.
        ("IGMP_V2", 4, {"225.1.1.3", "225.1.1.4"}),
        ("igmpv3-queries", 0, set()),
        ("LLDP_and_CDP", 0, set()),
    ],
)
def test_real_captures(shared, tmp_path, name, joins, ended):
    pcap, pcapng = shared(f"captures/{name}.pcap"), tmp_path / "copy.pcapng"
    with pcap.open("rb") as original, pcapng.open("wb") as copy:
        writer = dpkt.pcapng.Writer(copy)
        for time, frame in dpkt.pcap.Reader(original):
            writer.writepkt(frame, time)
    for path in (pcap, pcapng):
        stays = read_capture(path).stays
        assert (len(stays), {stay.group for stay in stays if stay.left}) == (joins, ended)


def test_a_file_that_is_no_capture_is_named(tmp_path):
    (tmp_path / "a.pcap").write_text("time,node,group,source\n0,a,239.1.1.1,b\n")
    with pytest.raises(InputError, match="is not a pcap or pcapng file"):
        read_capture(tmp_path / "a.pcap")
