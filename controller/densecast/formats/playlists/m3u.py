"""Reads a playlist: a URL on each line, named by the #EXTINF line above it or as in name,URL."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from densecast.formats.playlists.listing import Listing, Unusable
from densecast.inputs.errors import quoted
from densecast.inputs.streams import read_stream_url

_TITLE = re.compile(r'#EXTINF:(?:[^",]|"[^"]*")*,(.*)', re.IGNORECASE)
_URL_CELL = re.compile(
    r'(?:^|[,;\t]) *"?((?:\w+://|\d+(?:\.\d+){3}|\[\w*:)(?:sources?=[^&]*|[^,;\t"])*)'
)
_BETWEEN_CELLS = '" ,;\t'


def read(lines: Iterable[tuple[int, str]]) -> Iterator[Listing | Unusable]:
    name = ""
    for number, line in lines:
        if line[:8].upper() == "#EXTINF:":
            name = _name(line)
        elif not line.startswith("#") and not line.endswith("#genre#"):  # That heads a category.
            yield from _entries(number, line, name)
            name = ""


def _entries(number: int, line: str, name: str) -> Iterator[Listing | Unusable]:
    """The streams on a line. Several may follow one name, with # between them."""
    after = ""
    if cell := _URL_CELL.search(line):
        name = line[: cell.start()].strip(_BETWEEN_CELLS) or name
        line, after = cell[1].rstrip(), line[cell.end() :].strip(_BETWEEN_CELLS)
    for url in re.split(r"#(?=\w+://)", line):
        if stream := read_stream_url(url):
            for source in stream.sources or [""]:
                yield Listing(number, stream.group, source, name or after)
        else:  # A URL may hold a password, so it is not shown.
            shown = quoted(name) if name else "this line"
            yield Unusable(number, f"{shown} has no URL such as udp://@239.1.0.1:5000")


def _name(line: str) -> str:
    """The title after the attributes, or else the attribute tvg-name."""
    title = _TITLE.match(line)
    if title and title[1].strip():
        return title[1]
    attribute = re.search(r'tvg-name="([^"]*)"', line)
    return attribute[1] if attribute else line.partition(",")[2] * (not title)
