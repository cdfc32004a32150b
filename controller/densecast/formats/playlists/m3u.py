"""Reads an M3U playlist: a URL on each line, each after the #EXTINF line that names it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from densecast.formats.playlists.listing import Listing, Unusable
from densecast.inputs.errors import quoted
from densecast.inputs.streams import read_stream_url

_TITLE = re.compile(r'#EXTINF:(?:[^",]|"[^"]*")*,(.*)', re.IGNORECASE)


def read(lines: Iterable[tuple[int, str]]) -> Iterator[Listing | Unusable]:
    name = ""
    for number, line in lines:
        if line[:8].upper() == "#EXTINF:":
            name = _name(line)
        elif not line.startswith("#"):
            if stream := read_stream_url(line):
                for source in stream.sources or [""]:
                    yield Listing(number, stream.group, source, name)
            else:  # A URL may hold a password, so it is not shown.
                shown = quoted(name) if name else "this line"
                yield Unusable(number, f"{shown} has no URL such as udp://@239.1.0.1:5000")
            name = ""


def _name(line: str) -> str:
    """The title after the attributes, or else the attribute tvg-name."""
    title = _TITLE.match(line)
    if title and title[1].strip():
        return title[1]
    attribute = re.search(r'tvg-name="([^"]*)"', line)
    return attribute[1] if attribute else line.partition(",")[2] * (not title)
