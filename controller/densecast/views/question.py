"""Reads what `explain` is asked about: a host, a channel, a switch or a port."""

from __future__ import annotations

import re
from contextlib import suppress
from ipaddress import ip_address
from typing import NamedTuple, Optional

from densecast.engine.view import View
from densecast.inputs.errors import quoted, suggestion
from densecast.inputs.identifiers import LOCAL
from densecast.inputs.streams import read_stream_url
from densecast.inputs.units import group_address, host_address
from densecast.network.links import Port
from densecast.views.words import listed

MOST_SOURCES = 8

_PORT = re.compile(r"(.+?)(?::| port )([0-9]{1,10}|local)")
_LIKE_A_HOST = re.compile(r"(?!22[4-9]\.|23\d\.)\d+\.[\d.]*|(?!ff)[0-9a-f]*:\w*:[\w:.]*", re.I)


class Topic(NamedTuple):
    """A group, perhaps narrowed to one source or one VLAN."""

    group: str
    source: Optional[str] = None
    vlan: Optional[int] = None


class AlarmId(NamedTuple):
    kind: str
    subject: str

    def __str__(self) -> str:
        return f"{self.kind.replace('_', ' ')}, {self.subject}"


class Question(NamedTuple):
    """A host, some groups, or both; or a switch, or its port; or an alarm.

    With none of them, the question is what is wrong. `stages` asks for each stage's verdict.
    """

    host: Optional[str] = None
    topics: tuple[Topic, ...] = ()
    vlan: Optional[int] = None
    switch: Optional[int] = None
    port: Optional[int] = None
    alarm: Optional[AlarmId] = None
    stages: bool = False


def read_question(view: View, text: str) -> Question:
    """Read a host, a channel, both in either order, or a place. Raises ValueError with the cause.

    A name that both a channel and a switch have stands for the channel.
    """
    parts = text.split()
    if not parts:
        return Question()
    if _key(text) in _names(view):
        return Question(topics=read_topics(view, text))
    for word, rest in ((parts[0], parts[1:]), (parts[-1], parts[:-1])):
        if _is_host(word):
            return Question(host_address(word), read_topics(view, " ".join(rest)) if rest else ())
    with suppress(LookupError):
        return _place(view, " ".join(parts))
    for word in (parts[0], parts[-1]):
        if _LIKE_A_HOST.fullmatch(word):
            host_address(word)  # It was meant as a host, so say why it is none.
    if len(parts) == 2 and read_stream_url(parts[1]):
        host_address(parts[0])
    return Question(topics=read_topics(view, text))


def read_place(view: View, text: str) -> Question:
    """Read SWITCH, SWITCH:PORT or "SWITCH port PORT". Raises ValueError with the cause."""
    try:
        return _place(view, text)
    except LookupError as error:
        raise ValueError(f"{error}{suggestion(text, map(view.name, view.switches))}") from None


def read_topics(view: View, text: str) -> tuple[Topic, ...]:
    """Read a channel's name, a group's address, or a URL such as udp://@239.1.0.1:5000."""
    text, names = text.strip(), _names(view)
    if _key(text) in names:
        return _named(view, _key(text))
    if stream := read_stream_url(text):
        group, sources = group_address(stream.group), stream.sources[:MOST_SOURCES]
        return tuple(Topic(group, host_address(source)) for source in sources) or (Topic(group),)
    if text.count(":") > 1 and not re.search(r"[/\s]", text):
        return (Topic(group_address(text)),)
    forms = (
        "a host's address, a group, a URL such as udp://@239.1.0.1:5000, a channels.name, "
        "a switch or SWITCH:PORT"
    )
    known = [*names.values(), *map(view.name, view.switches)]
    raise ValueError(f"{quoted(text)} is not {forms}{suggestion(text, known)}")


def _place(view: View, text: str) -> Question:
    """Raises LookupError if there is no such switch, and ValueError if it has no such port."""
    for entry in view.config.switches:
        if view.name(entry.switch) == text:
            return Question(switch=entry.switch)  # It need not have connected.
    if not (written := _PORT.fullmatch(text)):
        return Question(switch=view.switch_called(text))
    switch = view.switch_called(written[1])
    number = LOCAL if written[2] == "local" else int(written[2])
    for bond in view.config.bonds:
        if bond.switch == switch and number in bond.ports:
            number = min(bond.ports)
    ports = view.switches[switch]
    if number in ports or any(Port(switch, number) in cable for cable in view.failed_cables):
        return Question(switch=switch, port=number)
    numbers = listed("local" if each == LOCAL else each for each in sorted(ports))
    raise ValueError(f"{view.name(switch)} has no port {written[2]}; it has {numbers or 'none'}")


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
    return tuple(topics)
