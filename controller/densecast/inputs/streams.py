"""Reads the URL by which a player is told of a multicast stream."""

from __future__ import annotations

import re
from typing import NamedTuple

_ADDRESS = r"\d+\.\d*\.[\d.]*|\[[^\]:]*:[^\]]*\]|\[[\d.]{7,}\]"
_URL = re.compile(
    rf"""
    (?P<scheme>
        (?:udp|rtp|igmp)://
      | https?://[^/]+/(?:udp|rtp)/              # A relay such as udpxy has it in the path.
      | [a-z]+://(?=(?:\S*@)?(?:2[23]\d\.|\[ff)) # Any other scheme, if a group follows.
    )?
    (?:(?P<source>\[[^\]]*\]|[^\s:/?@|]*)(?::\d+)?@)?
    (?P<group>{_ADDRESS})(?::\d+)?
    (?P<rest>/?(?:[?|#$].*)?|(?(scheme)/.*))
    """,
    re.IGNORECASE | re.VERBOSE,
)


class StreamUrl(NamedTuple):
    """The addresses in a URL, as they are written. With no `sources`, any source will do."""

    group: str
    sources: list[str]


def read_stream_url(text: str) -> StreamUrl | None:
    """Read a stream's URL, or a group with or without its port. Other text gives None.

    >>> read_stream_url("udp://10.0.0.1@232.1.1.1:5000")
    StreamUrl(group='232.1.1.1', sources=['10.0.0.1'])
    >>> read_stream_url("udp://@[239.1.0.1]").group
    '[239.1.0.1]'
    >>> read_stream_url("http://10.0.0.1/news.m3u8")
    """
    if not (url := _URL.fullmatch(text)):
        return None
    listed = re.search(r"[?&]sources?=([^&]*)", url["rest"])  # As in ffmpeg.
    sources = listed[1].split(",") if listed else [url["source"]]
    return StreamUrl(url["group"], [source for source in sources if source])
