"""Checking the lengths inside a message, before Ryu parses it for other apps.

Ryu's parsers step through a list by the length that each item claims, and so loop for ever on an
item of length 0. The table here has every list that they walk in that way in a switch's messages.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from densecast.openflow.ryu import ofp
from densecast.openflow.wire.questions import UNREADABLE, number, records

_NICIRA, _ONF = 0x2320, 0x4F4E4600


class _Shape(NamedTuple):
    """A message or an item: a head, perhaps a match, and then a list of `items` if it names any."""

    head: int
    items: str = ""
    has_match: bool = False
    longest: int = 0xFFFF


class _Choice(NamedTuple):
    """Shapes that are told apart by the number at `key`."""

    key: slice
    kinds: Mapping[int, _Shape | _Choice]
    other: _Shape = _Shape(4)


class _Items(NamedTuple):
    """A kind of list: the shape of its items, where each has its length, and their alignment."""

    shape: _Shape | _Choice
    length_at: int = 2
    padded_to: int = 1


def _exactly(size: int) -> _Shape:
    """A shape that Ryu steps over by its usual size, whatever length it claims."""
    return _Shape(size, longest=size)


_TYPE = slice(0, 2)

_REPLIES = {
    ofp.OFPMP_FLOW: _Shape(16, "flows"),
    ofp.OFPMP_GROUP: _Shape(16, "group counters"),
    ofp.OFPMP_GROUP_DESC: _Shape(16, "groups"),
    ofp.OFPMP_METER: _Shape(16, "meter counters"),
    ofp.OFPMP_METER_CONFIG: _Shape(16, "meters"),
    ofp.OFPMP_TABLE_FEATURES: _Shape(16, "tables"),
}
_VENDORS_MESSAGES = {
    _ONF << 32 | 2300: _Shape(24, "properties"),  # bundle control
    _NICIRA << 32 | 30: _Shape(16, "properties"),  # packet-in 2
}
_MESSAGES: dict[int, _Shape | _Choice] = {
    ofp.OFPT_HELLO: _Shape(8, "elements"),
    ofp.OFPT_MULTIPART_REPLY: _Choice(slice(8, 10), _REPLIES),
    ofp.OFPT_QUEUE_GET_CONFIG_REPLY: _Shape(16, "queues"),
    ofp.OFPT_EXPERIMENTER: _Choice(slice(8, 16), _VENDORS_MESSAGES),
}
_INSTRUCTIONS = {
    ofp.OFPIT_WRITE_METADATA: _exactly(24),
    ofp.OFPIT_WRITE_ACTIONS: _Shape(8, "actions"),
    ofp.OFPIT_APPLY_ACTIONS: _Shape(8, "actions"),
    ofp.OFPIT_CLEAR_ACTIONS: _Shape(8, "actions"),
}
_VENDORS_ACTIONS = {
    _NICIRA << 16 | 35: _Shape(24, "actions"),  # ct
    _NICIRA << 16 | 37: _Shape(16, "controller properties"),  # controller 2
}
_ACTIONS: dict[int, _Shape | _Choice] = {
    ofp.OFPAT_OUTPUT: _exactly(16),
    ofp.OFPAT_SET_FIELD: _Shape(8),
    ofp.OFPAT_EXPERIMENTER: _Choice(slice(4, 10), _VENDORS_ACTIONS),
}
_QUEUE_PROPERTIES = dict.fromkeys(
    (ofp.OFPQT_MIN_RATE, ofp.OFPQT_MAX_RATE, ofp.OFPQT_EXPERIMENTER), _Shape(8)
)
_TABLE_PROPERTIES = dict.fromkeys((0, 1, 4, 5, 6, 7), _Shape(4, "elements"))
"""The lists of the instructions and actions that a table has."""
_USER_DATA = 3

_LISTS = {
    "elements": _Items(_Shape(4)),
    "properties": _Items(_Shape(4), padded_to=8),
    "flows": _Items(_Shape(48, "instructions", has_match=True), length_at=0),
    "instructions": _Items(_Choice(_TYPE, _INSTRUCTIONS, _exactly(8))),
    "actions": _Items(_Choice(_TYPE, _ACTIONS, _exactly(8))),
    "controller properties": _Items(
        _Choice(_TYPE, {_USER_DATA: _Shape(5)}, _Shape(4, longest=8)), padded_to=8
    ),
    "groups": _Items(_Shape(8, "buckets"), length_at=0),
    "buckets": _Items(_Shape(16, "actions"), length_at=0),
    "group counters": _Items(_Shape(40), length_at=0),
    "meters": _Items(_Shape(8, "elements"), length_at=0),
    "meter counters": _Items(_Shape(40), length_at=4),
    "tables": _Items(_Shape(64, "table properties"), length_at=0),
    "table properties": _Items(_Choice(_TYPE, _TABLE_PROPERTIES), padded_to=8),
    "queues": _Items(_Shape(16, "queue properties"), length_at=8),
    "queue properties": _Items(_Choice(_TYPE, _QUEUE_PROPERTIES, _Shape(4, longest=0))),
}


def lengths_fit(message: bytes) -> bool:
    """Whether every item in a whole message has a length that its kind can have."""
    try:
        return _fits(message, _Choice(slice(1, 2), _MESSAGES))
    except (*UNREADABLE, RecursionError):
        return False


def _fits(data: bytes, shape: _Shape | _Choice) -> bool:
    while isinstance(shape, _Choice):
        shape = shape.kinds.get(number(data[shape.key]), shape.other)
    head = shape.head
    if shape.has_match:
        head += (number(data[head + 2 : head + 4]) + 7) // 8 * 8
    if not head <= len(data) <= shape.longest:
        return False
    if not shape.items:
        return True
    items = _LISTS[shape.items]
    each = records(data[head:], items.length_at, least=4, padded_to=items.padded_to)
    return all(_fits(item, items.shape) for item in each)
