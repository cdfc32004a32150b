"""Reads the multicast channels that a playlist or an SDP file lists."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from densecast.formats.playlists import m3u, sdp
from densecast.formats.playlists.frame_rates import ASSUMPTION
from densecast.formats.playlists.listing import Listing, Unusable
from densecast.inputs import units
from densecast.inputs.errors import InputError, printable, quoted
from densecast.inputs.text import MIB, read_text

MAX_BYTES = 32 * MIB
MAX_LINE = 100_000
MAX_LINES = 500_000
MAX_CHANNELS = 10_000
MAX_NAME = 100
MOST_WARNINGS = 20


class ListedChannel(NamedTuple):
    """A group, from one source or from any. `name` may be empty."""

    group: str
    source: str | None
    name: str
    rate_bps: int | None


def read_playlists(paths: Iterable[Path]) -> tuple[list[ListedChannel], list[str]]:
    """The channels of these files, each once, and warnings about what was left out or assumed."""
    channels: dict[tuple[str, str | None], ListedChannel] = {}
    warnings = []
    for path in paths:
        causes, found = [], False
        for count, each in enumerate(_listings(path)):
            if len(channels) >= MAX_CHANNELS or count >= MAX_LINES:
                cause = f"exceeds {MAX_CHANNELS:,} channels, or {MAX_LINES:,} entries"
                raise InputError.at(path, each.line, cause)
            try:
                channel = _channel(each)
            except ValueError as error:
                causes.append(f"{path}:{each.line}: left out: {error}")
                continue
            found, first = True, channels.setdefault((channel.group, channel.source), channel)
            if first != channel:
                causes.append(
                    f"{path}:{each.line}: left out: {channel.group} is listed already, as"
                    f" {quoted(first.name)}; a group is one channel, whatever its ports"
                )
            elif isinstance(each, Listing) and each.rate_assumed:
                causes.append(
                    f"{path}:{each.line}: no a=ptime or a=maxprate says how many packets"
                    f" {channel.group} has; its rate allows for {ASSUMPTION}"
                )
        if not found:
            raise InputError.at(path, None, "; ".join(["lists no multicast channel", *causes[:1]]))
        warnings += causes[:MOST_WARNINGS]
        if spare := causes[MOST_WARNINGS:]:
            warnings.append(f"{path}: and {len(spare):,} more warnings")
    return list(channels.values()), warnings


def _listings(path: Path) -> Iterator[Listing | Unusable]:
    text = read_text(path, MAX_BYTES)
    is_sdp = re.search(r"(?m)^[ \t]*(v=0[ \t]*$|c=IN )", text[:MAX_LINE])
    return (sdp.read if is_sdp else m3u.read)(_lines(path, text))


def _lines(path: Path, text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number."""
    number, end = 1, 0
    for match in re.finditer(r"\S.*", text):
        number, end = number + text.count("\n", end, match.start()), match.end()
        if len(match[0]) > MAX_LINE or number > MAX_LINES:
            cause = f"exceeds {MAX_LINES:,} lines, or {MAX_LINE:,} characters in a line"
            raise InputError.at(path, number, cause)
        yield number, match[0].rstrip()


def _channel(listing: Listing | Unusable) -> ListedChannel:
    if isinstance(listing, Unusable):
        raise ValueError(listing.cause)
    group, source = units.group_address(listing.group), None
    if listing.source:
        try:
            source = ip_address(listing.source.strip("[]"))
        except ValueError:
            raise ValueError(f"the source {quoted(listing.source)} is not an address") from None
        if source.is_multicast or source.version != ip_address(group).version:
            raise ValueError(f"{source} cannot be a source of {group}")
    if (listing.rate_bps or 0) > 1e15:
        raise ValueError("its rate is more than 1000Tbit")
    name = printable(" ".join(listing.name.split()))[:MAX_NAME]
    if source is None or source.is_unspecified:
        return ListedChannel(group, None, name, listing.rate_bps)
    return ListedChannel(group, str(source), name, listing.rate_bps)
