"""Reads session descriptions (RFC 8866), with their source filters (RFC 4570)."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from ipaddress import ip_address

from densecast.formats.playlists.frame_rates import Rate, frame_rate
from densecast.formats.playlists.listing import Listing, Unusable
from densecast.inputs.errors import quoted

MOST_LAYERS = 64
MOST_MEDIA = 256

_CONNECTION = re.compile(
    r"IN\s+(?:IP4\s+([^/\s]+)(?:/\d+(?:/(\d{1,9}))?)?|IP6\s+([^/\s]+)(?:/(\d{1,9}))?)", re.I
)
_FILTER = re.compile(r"source-filter:\s*incl\s+IN\s+\S+\s+([^/\s]+)\S*\s+(.+)", re.I)
_ATTRIBUTE = re.compile(r"(ptime|maxprate|framerate|(?:rtpmap|fmtp):\d+)[:\s]\s*(.*)", re.I)


@dataclass
class _Part:
    """What a session says for all its media, or what one medium says for itself."""

    title: str = ""
    format: str = ""
    groups: list[tuple[int, str]] = field(default_factory=list)
    sources: dict[str, list[str]] = field(default_factory=dict)
    bandwidths: dict[str, str] = field(default_factory=dict)
    attributes: dict[str, str] = field(default_factory=dict)


def read(lines: Iterable[tuple[int, str]]) -> Iterator[Listing | Unusable]:
    parts = [_Part()]
    for number, line in lines:
        kind, equals, value = line.partition("=")
        if kind == "v":
            yield from _listings(parts[0], parts[1:])
            parts = [_Part()]
        elif kind == "m" and len(parts) > MOST_MEDIA:
            yield Unusable(
                number, f"all from here on, since a session has {MOST_MEDIA} media at most"
            )
            break
        elif kind == "m":
            words = value.split()
            format = words[3] if words[3:] and "RTP" in words[2].upper() else ""
            parts.append(_Part(title="".join(words[:1]), format=format))
        elif kind == "s":
            parts[0].title = "" if value.strip() in ("-", "No Name") else value
        elif not equals or len(kind) != 1:
            yield Unusable(number, f"{quoted(line)} is not a line of SDP")
        else:
            try:
                _note(parts[-1], number, kind, value.strip())
            except ValueError as error:
                yield Unusable(number, str(error))
    yield from _listings(parts[0], parts[1:])


def _note(part: _Part, number: int, kind: str, value: str) -> None:
    """Add a connection, a bandwidth, an attribute or a source filter to a part."""
    if kind == "c":
        if not (match := _CONNECTION.fullmatch(value)):
            raise ValueError(f"{quoted(value)} is not a connection such as IN IP4 239.1.0.1/32")
        first, layers = ip_address(match[1] or match[3]), int(match[2] or match[4] or 1)
        if len(part.groups) + layers > MOST_LAYERS:
            raise ValueError(f"{quoted(value)} makes more than {MOST_LAYERS} addresses")
        part.groups += [(number, str(first + layer)) for layer in range(layers)]
    elif kind == "b":
        name, _, amount = value.lower().partition(":")
        part.bandwidths[name] = amount
    elif kind == "a" and (match := _ATTRIBUTE.fullmatch(value)):
        part.attributes[match[1].lower()] = match[2]
    elif kind == "a" and (match := _FILTER.fullmatch(value)):
        group = match[1] if match[1] == "*" else str(ip_address(match[1]))
        part.sources.setdefault(group, []).extend(match[2].split())


def _listings(session: _Part, media: list[_Part]) -> Iterator[Listing]:
    """One listing for each group and source. Media that share a group add up."""
    carried: dict[str, tuple[int, list[_Part], list[Rate | None]]] = {}
    for medium in media or [session]:
        groups = medium.groups or session.groups
        rate = _rate(medium, session, ipv6=any(":" in group for _, group in groups))
        for line, group in groups:
            _, parts, rates = carried.setdefault(group, (line, [], []))
            parts.append(medium)
            rates.append(rate)
    for group, (line, parts, rates) in carried.items():
        if not all(rates):
            rates = [_rate(session, session, ipv6=":" in group)] if len(carried) == 1 else []
        rate_bps = sum(rate.bps for rate in rates if rate) or None
        assumed = any(rate.assumed for rate in rates if rate)
        name = session.title
        if name and media and len(parts) < len(media):
            name += f" ({', '.join(dict.fromkeys(part.title for part in parts))})"
        filters = parts[0].sources or session.sources
        for source in dict.fromkeys(filters.get(group) or filters.get("*") or [""]):
            yield Listing(line, group, source, name, rate_bps, rate_assumed=assumed)


def _rate(part: _Part, session: _Part, ipv6: bool) -> Rate | None:
    attributes = ChainMap(part.attributes, session.attributes)
    return frame_rate(part.format, attributes, part.bandwidths, family=6 if ipv6 else 4)
