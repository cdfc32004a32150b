import gzip
import io
import random

import pytest

from densecast.formats.topologies import load_topology
from densecast.formats.topology import Site, Topology
from densecast.formats.trace import Row, Trace, write_trace
from densecast.inputs.errors import InputError

TOPOLOGY = Topology("", [Site("0", "Köln"), Site("1", "Kiel"), Site("2", "=1+1")], [])
CLEAN = """\
time,node,group,source,rate,revenue,duration
0,Köln,239.1.0.1,Kiel,1Mbit,2.5,
1.5,Kiel,239.1.0.2,Köln,2.5Mbit,1,30
"""
ROWS = [Row(0, 1, "239.1.0.1", 2, 10**6, 2.5), Row(1.5, 2, "239.1.0.2", 1, 2_500_000, 1, 30)]
HEADER, FIRST, SECOND = CLEAN.splitlines(keepends=True)
SAVED_AS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace(".5", ",5"),
    "capitals": CLEAN.upper().replace("MBIT", "Mbit"),
    "blank rows": f"{HEADER}\n{FIRST},,,,,,\n{SECOND}\n",
    "title": f"Joins, Monday\n\n{CLEAN}",
    "unsorted": HEADER + SECOND + FIRST,
    "dates": f"{HEADER}2024-02-29T23:59:59Z{FIRST[1:]}2024-03-01T01:00:00.5+01:00{SECOND[3:]}",
    "us dates": f"{HEADER}2/29/2024 11:59:59 PM{FIRST[1:]}3/1/2024 12:00:00.5 AM{SECOND[3:]}",
    "dotted dates": f"{HEADER}01.03.2024 23:59:59{FIRST[1:]}02.03.2024 00:00:00.5{SECOND[3:]}",
    "spaced units": CLEAN.replace("Mbit", " Mbps"),
    "synonyms": "Timestamp,Receiver,Channel,Src,Bitrate,Price,holding_time\n" + FIRST + SECOND,
    "units in the header": "time_ms,node,group,source,Bandwidth [Mbit/s],Revenue (€),Stay (min)\n"
    "0,Köln,239.1.0.1,Kiel,1,2.5,inf\n1500,Kiel,udp://@239.1.0.2:1234,Köln,2.5,1,0.5\n",
    "unix times and ends": "start,node,group,source,rate,revenue,end\n"
    f"1700000000{FIRST[1:]}1700000001.5{SECOND[3:-3]}1700000031.5\n",
    "date beside time": f"date,{HEADER}2024-02-29,23:59:59{FIRST[1:]}"
    f"2024-03-01,0:00:00.5{SECOND[3:]}",
    "a row of units": f"{HEADER}[s],,,,Mbit/s,EUR,s\n{FIRST}{SECOND}".replace("Mbit,", ","),
    "spaces": CLEAN.replace(",", " "),
    "a comment that names columns": f"# time, node and more\n{CLEAN}",
    "gzip": gzip.compress(CLEAN.encode()),
    "ids": CLEAN.replace("Köln", "0").replace("Kiel", "1"),
}


def opened(folder, content, *choices):
    path = folder / "joins.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Trace(path, TOPOLOGY, choices)


def read(folder, content):
    return list(opened(folder, content))


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_way_of_saving_gives_the_same_rows(tmp_path, way):
    assert read(tmp_path, SAVED_AS[way]) == ROWS


def test_absent_columns_have_defaults(tmp_path):
    (row,) = read(tmp_path, "time,node,group,source\n3,Kiel,239.1.0.1,Köln\n")
    assert row[4:9] == (10**6, 1, None, 0, 0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5,Kiel", "1.5,Keil", ':3: node: unknown node "Keil"; did you mean "Kiel"'),
        ("1.5,", "01/02/2024,", ":3: time: .* is ambiguous"),
        (",2.5,", ',"1,234",', ":2: revenue: .* is ambiguous"),
        (",2.5,", ",-1,", ":2: revenue: "),
        ("239.1.0.2", "10.0.0.2", ":3: group: .* not a multicast address"),
        ("239.1.0.2,Köln", "239.1.0.1,Kiel", ":3: rate: differs from line 2"),
        ("revenue", "revenu", ':1: unknown column "revenu"; did you mean "revenue"'),
        ("1.5,", "#VALUE!,", ":3: time: "),
        (",30", ",30,5", ":3: 8 cells under 7 columns"),
        (",30", "," + "9" * 20_000, ":3: the line is longer than"),
    ],
    ids=range(10),
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, CLEAN.replace(old, new))


def test_a_spare_column_is_warned_of_and_can_be_mapped(tmp_path):
    text = CLEAN.replace("rate,", "Durchsatz,").replace("Mbit", "")
    (warning,) = opened(tmp_path, text).warnings
    assert ':1: ignored the column "Durchsatz"' in warning
    mapped = opened(tmp_path, text, ("rate (Mbit)", "durchsatz"))
    assert (list(mapped), mapped.warnings) == (ROWS, [])
    with pytest.raises(InputError, match='no heading is "speed"'):
        opened(tmp_path, text, ("rate", "speed"))


def test_a_log_of_joins_and_leaves_is_not_read_as_joins(tmp_path):
    with pytest.raises(InputError, match=r':3: event: "leave" is not a join'):
        read(tmp_path, "time,node,group,source,action\n0,0,a,1,join\n5,0,a,1,leave\n")


def test_named_channels_get_addresses_that_no_other_row_has(tmp_path):
    groups = ["News 24", "239.192.0.1", "7", "NEWS 24"]
    rows = read(tmp_path, HEADER + "".join(f"0,Kiel,{group},Köln\n" for group in groups))
    assert [row.group[8:] for row in rows] == ["0.2", "0.1", "0.3", "0.2"]
    assert [row.name for row in rows] == ["News 24", "", "7", "NEWS 24"]


def test_ipv6_groups_priorities_and_vlans_read_back(tmp_path):
    text = "time,node,group,source,priority,vlan\n0,0,FF05:0::0001,1,-2,10\n1,0,[ff05::1],1\n"
    rows, file = read(tmp_path, text), io.StringIO()
    assert [(r.group, r.priority, r.vlan) for r in rows] == [("ff05::1", -2, 10), ("ff05::1", 0, 0)]
    write_trace(file, rows, TOPOLOGY.label)
    assert read(tmp_path, file.getvalue()) == rows


@pytest.mark.parametrize("group", ["ff02::fb", "224.0.0.251", "239.1.1", "ff05::g", "2001:db8::1"])
def test_a_group_that_cannot_be_requested_is_not_taken_for_a_name(tmp_path, group):
    with pytest.raises(InputError, match=":2: group: "):
        read(tmp_path, CLEAN.replace("239.1.0.1", group))


def test_damaged_traces_give_rows_or_an_error_that_names_the_file(tmp_path):
    rng = random.Random(1)
    pieces = [*' \t\n,;"#:-=.09x', "", "1e999", "nan", "9" * 30, "(ms)"]
    for text in 20 * [text for text in SAVED_AS.values() if isinstance(text, str)]:
        at = rng.randrange(len(text))
        try:
            rows = read(
                tmp_path, text[:at] + rng.choice(pieces) + text[at + rng.choice((0, 1, 5)) :]
            )
        except InputError as error:
            assert "joins.csv" in str(error)
        else:
            assert all(row.time >= 0 and row.rate > 0 and row.revenue >= 0 for row in rows)


def test_a_stray_byte_does_not_garble_every_name(tmp_path):
    with pytest.raises(InputError, match="save it as UTF-8"):
        read(tmp_path, CLEAN.encode() + b"# \xe9\n")


def test_a_name_is_never_written_as_a_formula_and_reads_back(tmp_path):
    rows, file = [Row(0, 3, "239.1.0.1", 1)], io.StringIO()
    write_trace(file, rows, TOPOLOGY.label)
    assert ",'=1+1," in file.getvalue()
    assert read(tmp_path, file.getvalue()) == rows


@pytest.mark.parametrize(
    ("written", "group"),
    [
        ("udp://10.0.0.1@232.1.1.1:5000", "232.1.1.1"),
        ("RTP://239.1.0.1:5000?ttl=4", "239.1.0.1"),
        ("http://relay:4022/udp/239.1.0.1:5000", "239.1.0.1"),
        ("udp://[fd00::9]@[FF3E::1]:5000", "ff3e::1"),
        *((name, None) for name in ("http://10.0.0.1/news.m3u8", "3sat", "5.1", "[HD]")),
    ],
)
def test_a_streams_url_gives_its_group_and_other_text_is_a_name(tmp_path, written, group):
    (tmp_path / "trace.csv").write_text(f"time,node,group,source\n0,s2,{written},s1\n")
    (row,) = Trace(tmp_path / "trace.csv", load_topology("linear:2"))
    assert (row.group, row.name) == ((group, "") if group else ("239.192.0.1", written))
