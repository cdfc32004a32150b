import pytest

from densecast.cli.playlist import playlist
from densecast.config import load_config
from densecast.formats.playlists.channels import read_playlists
from densecast.inputs.errors import InputError

SESSION = "v=0\no=- 1 1 IN IP4 10.0.0.1\ns=News\nt=0 0\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "list").write_bytes(text.encode(encoding))
        return read_playlists([tmp_path / "list"])

    return read


@pytest.mark.parametrize(
    ("url", "group", "source"),
    [
        ("udp://@239.1.0.1:5000", "239.1.0.1", None),
        ("RTP://239.1.0.1", "239.1.0.1", None),
        ("239.1.0.1:5000", "239.1.0.1", None),
        ("rtp://10.0.0.9@232.1.0.1:5000", "232.1.0.1", "10.0.0.9"),
        ("udp://0.0.0.0@239.1.0.1:5000", "239.1.0.1", None),
        ("udp://232.1.0.1:5000?fifo_size=9&sources=10.0.0.9", "232.1.0.1", "10.0.0.9"),
        ("udp://[fd00::9]@[FF3E::1]:5000", "ff3e::1", "fd00::9"),
        ("http://10.0.0.1:4022/udp/239.1.0.1:5000", "239.1.0.1", None),
    ],
)
def test_each_way_to_write_a_streams_url(read, url, group, source):
    text = f'#EXTM3U\r\n\r\n#EXTINF:-1 group-title="a, b",Télé, HD\r\n#EXTGRP:x\r\n{url}\r\n'
    for encoding in ("utf-8-sig", "cp1252", "utf-16"):
        assert read(text, encoding) == ([(group, source, "Télé, HD", None)], [])


def test_entries_that_are_no_channel_are_named_by_their_lines(read):
    channels, warnings = read(
        '#EXTINF:-1,Web\nhttp://me:secret@tv.example/a.m3u8\n#EXTINF:-1 tvg-name="One",\n'
        "udp://@239.1.0.1:1\nudp://@239.1.0.1:2\nudp://@10.0.0.1:1\nudp://@239.1.0.2:1\n"
    )
    assert [(each.group, each.name) for each in channels] == [
        ("239.1.0.1", "One"),
        ("239.1.0.2", ""),
    ]
    assert [warning.split(":")[1] for warning in warnings] == ["2", "5", "6"]
    assert "secret" not in warnings[0]


@pytest.mark.parametrize(
    ("rest", "expected"),
    [
        (
            "c=IN IP4 239.1.0.1/32\nm=video 1 RTP/AVP 33\nb=AS:4000\na=maxprate:380\n"
            "m=audio 3 RTP/AVP 14\nb=AS:128\na=ptime:25",
            [("239.1.0.1", None, "News", 4_128_000 + (380 + 40) * 54 * 8)],
        ),
        (
            "b=CT:900\nm=video 1 RTP/AVP 96\nc=IN IP4 232.1.0.1/9\nb=TIAS:700000\na=maxprate:70\n"
            "a=source-filter: incl IN IP4 232.1.0.1 10.0.0.9\nm=audio 3 udp 0\nc=IN IP6 FF05::1",
            [
                ("232.1.0.1", "10.0.0.9", "News (video)", 700_000 + 70 * 54 * 8),
                ("ff05::1", None, "News (audio)", None),
            ],
        ),
        (
            "m=video 1/2 RTP/AVP 31\nc=IN IP4 239.1.0.1/127/2\nv=0\ns=-\nc=IN IP4 239.2.0.1/1",
            [(f"239.1.0.{n}", None, "News", None) for n in (1, 2)]
            + [("239.2.0.1", None, "", None)],
        ),
    ],
)
def test_a_session_gives_a_channel_for_each_group(read, rest, expected):
    assert read(SESSION + rest) == (expected, [])


def test_lines_of_a_name_and_a_url(read):
    channels, warnings = read(
        "Regional,#genre#\nNews, HD,rtp://239.1.0.1:5000#udp://@239.1.0.2:5000$backup\n"
        '"3sat";239.1.0.3:5000\nWeb,http://tv.example/a,b.m3u8\n'
        "udp://232.1.0.1:5000?sources=10.0.0.8,10.0.0.9\n"
        "Film,udp://239.1.0.4:1,7,8\nudp://239.1.0.5:1,Kids\n"
    )
    assert [each[:3] for each in channels] == [
        ("239.1.0.1", None, "News, HD"),
        ("239.1.0.2", None, "News, HD"),
        ("239.1.0.3", None, "3sat"),
        ("232.1.0.1", "10.0.0.8", ""),
        ("232.1.0.1", "10.0.0.9", ""),
        ("239.1.0.4", None, "Film"),
        ("239.1.0.5", None, "Kids"),
    ]
    assert [':4: left out: "Web"' in warning for warning in warnings] == [True]


@pytest.mark.parametrize(
    ("medium", "packets", "frame_bytes"),
    [
        ("96\na=rtpmap:96 L24/48000/8\na=ptime:1", 1000, 1152 + 54),
        ("96\na=rtpmap:96 L24/48000/2\na=ptime:0.12", 8000, 36 + 54),
        ("96\na=rtpmap:96 L16/48000/2\na=ptime:10", 200, 960 + 54),
        ("0\nb=AS:80\na=ptime:20", 50, 160 + 54),
        ("8\nc=IN IP6 ff05::1\na=ptime:20", 50, 160 + 74),
        ("97\na=rtpmap:97 opus/48000/2\nb=AS:90\nb=TIAS:64000\na=maxprate:50.0", 50, 160 + 54),
    ],
)
def test_a_rate_counts_whole_frames(read, medium, packets, frame_bytes):
    (channel,), warnings = read(f"{SESSION}c=IN IP4 239.1.0.1\nm=audio 1 RTP/AVP {medium}")
    assert (channel.rate_bps, warnings) == (packets * frame_bytes * 8, [])


@pytest.mark.parametrize(
    ("medium", "sent_bps", "spare"),
    [
        ("97\na=rtpmap:97 opus/48000/2\nb=AS:64\na=ptime:0", 50 * (160 + 54) * 8, 1.3),
        ("33\nb=AS:10528", 1000 * (1316 + 54) * 8, 1.03),
        (
            "96\na=rtpmap:96 raw/90000\na=fmtp:96 sampling=YCbCr-4:2:2; width=1920; height=1080;"
            " exactframerate=30000/1001; depth=10; interlace",
            30000 / 1001 * 1080 * 4 * (1200 + 62) * 8,
            1.03,
        ),
    ],
)
def test_an_unstated_number_of_packets_is_assumed_with_room_to_spare(read, medium, sent_bps, spare):
    (channel,), (warning,) = read(f"{SESSION}c=IN IP4 239.1.0.1\nm=video 1 RTP/AVP {medium}")
    assert sent_bps <= channel.rate_bps <= spare * sent_bps
    assert "no a=ptime or a=maxprate" in warning


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "lists no multicast channel"),
        (SESSION + "c=IN IP4 10.0.0.1", "10.0.0.1 is not a multicast address"),
        (SESSION + "c=IN IP4 239.1.0.1/1/999999999", "more than 64 addresses"),
        ("".join(f"udp://@239.1.{n // 250}.{n % 250}\n" for n in range(10_001)), "10,000 channels"),
        ("#EXTINF:" + '"' * 200_000, "100,000 characters"),
    ],
    ids=range(5),
)
def test_a_bad_playlist_gets_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_names_stay_text_in_the_configuration(tmp_path, capsys):
    names = ["null", "a: [b}, #c", "*x", "<b>&amp;", "007", "'\"", "Ü\x1b[2J"]
    entries = (f"#EXTINF:-1,{name}\nudp://@239.1.0.{n}:1\n" for n, name in enumerate(names, 1))
    (tmp_path / "tv.m3u").write_text("".join(entries), "utf-8")
    playlist([tmp_path / "tv.m3u"], rate="4Mbit")
    (tmp_path / "tv.yaml").write_text(capsys.readouterr().out, "utf-8")
    channels = load_config(tmp_path / "tv.yaml").channels
    assert [channel.name for channel in channels] == [*names[:-1], r"Ü\x1b[2J"]
    assert {channel.rate for channel in channels} == {4_000_000}
