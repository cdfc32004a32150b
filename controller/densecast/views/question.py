"""Reads what `explain` is asked about: a host, and a channel by its address, URL or name."""

from __future__ import annotations

import re
from ipaddress import ip_address
from typing import NamedTuple, Optional

from densecast.engine.view import View
from densecast.inputs.errors import quoted, suggestion
from densecast.inputs.streams import read_stream_url
from densecast.inputs.units import group_address, host_address

MOST_GROUPS = 8


class Topic(NamedTuple):
    """A group, perhaps narrowed to one source or one VLAN."""

    group: str
    source: Optional[str] = None
    vlan: Optional[int] = None


class Question(NamedTuple):
    """A host, some groups, or both. With neither, the question is what is wrong."""

    host: Optional[str] = None
    topics: tuple[Topic, ...] = ()
    vlan: Optional[int] = None


def read_question(view: View, text: str) -> Question:
    """Read a host, a channel, or both in either order. Raises ValueError with the cause."""
    parts = text.split()
    if not parts:
        return Question()
    if _key(text) not in _names(view):
        for word, rest in ((parts[0], parts[1:]), (parts[-1], parts[:-1])):
            if _is_host(word):
                topics = read_topics(view, " ".join(rest)) if rest else ()
                return Question(host_address(word), topics)
        if len(parts) == 2 and read_stream_url(parts[1]):
            host_address(parts[0])  # The first was meant as a host, so say why it is none.
    return Question(topics=read_topics(view, text))


def read_topics(view: View, text: str) -> tuple[Topic, ...]:
    """Read a channel's name, a group's address, or a URL such as udp://@239.1.0.1:5000."""
    text, names = text.strip(), _names(view)
    if _key(text) in names:
        return _named(view, _key(text))
    if stream := read_stream_url(text):
        group, sources = group_address(stream.group), stream.sources[:MOST_GROUPS]
        return tuple(Topic(group, host_address(source)) for source in sources) or (Topic(group),)
    if ":" in text and not re.search(r"[/\s]", text):
        return (Topic(group_address(text)),)
    forms = "a host's address, a group, a URL such as udp://@239.1.0.1:5000, or a channels.name"
    raise ValueError(f"{quoted(text)} is not {forms}{suggestion(text, names.values())}")


def _is_host(word: str) -> bool:
    try:
        return not ip_address(host_address(word)).is_multicast
    except ValueError:
        return False


def _key(name: str) -> str:
    return " ".join(name.casefold().split())


def _names(view: View) -> dict[str, str]:
    return {_key(entry.name): entry.name for entry in view.config.channels if entry.name}


def _named(view: View, key: str) -> tuple[Topic, ...]:
    """The groups that have a name. Of a range, those that are sent to or joined."""
    topics = []
    for entry in [e for e in view.config.channels if e.name and _key(e.name) == key]:
        groups = [str(entry.group.network_address)]
        if entry.group.num_addresses > 1:
            used = {id.group for id in view.ledger.channels} | {m.group for m in view.memberships()}
            groups = sorted(group for group in used if ip_address(group) in entry.group) or groups
        one = entry.source and entry.source.num_addresses == 1 and entry.source.network_address
        topics += [Topic(group, str(one) if one else None, entry.vlan) for group in groups]
    return tuple(topics[:MOST_GROUPS])
