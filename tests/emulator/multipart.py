"""A switch's answers to multipart requests (OpenFlow 1.3, section 7.3.5), entry by entry."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from tests.emulator import errors
from tests.emulator.errors import Refusal
from tests.emulator.frames import number
from tests.emulator.instructions import ANY
from tests.emulator.matches import split_match
from tests.emulator.meters import PACKET_OCTETS
from tests.emulator.pipeline import Flow

if TYPE_CHECKING:
    from tests.emulator.switch import Switch

_UNSUPPORTED = 2**64 - 1
_CHAINING = 4


def entries(switch: Switch, subject: int, request: bytes) -> list[bytes]:
    if subject not in _ANSWERS or subject in switch.refused_statistics:
        raise Refusal(*errors.BAD_MULTIPART)
    answers = list(_ANSWERS[subject](switch, request))
    garbled = subject in switch.garbled_statistics
    return [b"\xff\xff" + answer[2:-3] for answer in answers] if garbled else answers


def duration(since: float, now: float) -> tuple[int, int]:
    """Seconds and nanoseconds."""
    return divmod(round((now - since) * 1e9), 10**9)


def _flows(switch: Switch, request: bytes) -> Iterator[bytes]:
    for flow in _selected(switch, request):
        rest, (packets, octets) = flow.match.encoded() + flow.instructions, _counts(switch, flow)
        start = 48 + len(rest), flow.table, *duration(flow.made, switch.now), flow.priority
        settings = flow.idle_timeout, flow.hard_timeout, flow.flags, flow.cookie
        counts = _counted(switch, packets), _counted(switch, octets * switch.counts_bytes)
        yield struct.pack("!HBxIIHHHH4xQQQ", *start, *settings, *counts) + rest


def _aggregate(switch: Switch, request: bytes) -> Iterator[bytes]:
    """Only the number of flows. Adding up their counters would swamp a large emulated network."""
    yield struct.pack("!QQI4x", _UNSUPPORTED, _UNSUPPORTED, len(_selected(switch, request)))


def _tables(switch: Switch, request: bytes) -> Iterator[bytes]:
    """Open vSwitch answers for all of its 254 tables, used or not."""
    for table in range(254):
        yield struct.pack("!B3xI16x", table, len(switch.pipeline.tables.get(table, ())))


def _ports(switch: Switch, request: bytes) -> Iterator[bytes]:
    wanted = number(request[:4])
    for id, port in switch.ports.items():
        if wanted in (id, ANY):
            octets = port.shown if switch.port_counter_lag else (port.received, port.sent)
            packets = [-(-count // PACKET_OCTETS) for count in octets]
            counts = *packets, *(count * switch.counts_bytes for count in octets)
            yield struct.pack("!I4xQQQQ72x", id, *(_counted(switch, count) for count in counts))


def _groups(switch: Switch, request: bytes) -> Iterator[bytes]:
    for id in switch.pipeline.groups:
        if number(request[:4]) in (id, 0xFFFFFFFC):
            buckets = bytes(16 * len(switch.pipeline.buckets(id)))
            yield struct.pack("!H2xI32x", 40 + len(buckets), id) + buckets


def _group_descriptions(switch: Switch, request: bytes) -> Iterator[bytes]:
    return (struct.pack("!H", 2 + len(body)) + body for body in switch.pipeline.groups.values())


def _group_features(switch: Switch, request: bytes) -> Iterator[bytes]:
    if switch.pipeline.room.get("group") == 0:
        raise Refusal(*errors.BAD_MULTIPART)
    types = switch.pipeline.group_types
    most = [2**16 * (kind in types) for kind in range(4)]
    yield struct.pack("!II4I16x", sum(1 << kind for kind in types), _CHAINING, *most)


def _meters(switch: Switch, request: bytes) -> Iterator[bytes]:
    users = Counter(flow.effects.meter for flow in switch.pipeline.flows())
    for id in _meter_ids(switch, request):
        meter = switch.pipeline.meters[id]
        offered, dropped = (
            [_counted(switch, n) for n in count[:2]] for count in (meter.offered, meter.dropped)
        )
        age = duration(meter.made, switch.now)
        yield struct.pack("!IH6xIQQIIQQ", id, 56, users[id], *offered, *age, *dropped)


def _meter_configs(switch: Switch, request: bytes) -> Iterator[bytes]:
    for id in _meter_ids(switch, request):
        config = switch.pipeline.meters[id].config
        yield struct.pack("!H", 2 + len(config)) + config


def _meter_features(switch: Switch, request: bytes) -> Iterator[bytes]:
    pipeline = switch.pipeline
    if pipeline.room.get("meter") == 0:
        raise Refusal(*errors.BAD_MULTIPART)
    yield struct.pack(
        "!IIIBB2x", pipeline.max_meter, pipeline.band_types, pipeline.meter_flags, 1, 0
    )


def _meter_ids(switch: Switch, request: bytes) -> list[int]:
    wanted, held = number(request[:4]), switch.pipeline.meters
    if wanted != ANY and wanted not in held:
        raise Refusal(*errors.UNKNOWN_METER)
    return list(held) if wanted == ANY else [wanted]


def _selected(switch: Switch, request: bytes) -> list[Flow]:
    table, port, group, cookie, mask = struct.unpack_from("!B3xII4xQQ", request)
    match, _ = split_match(request[32:])
    return switch.pipeline.select(table, match, cookie, mask, None, port, group)


def _counts(switch: Switch, flow: Flow) -> tuple[int, int]:
    return flow.shown if switch.flow_counter_lag else (flow.packets, flow.octets)


def _counted(switch: Switch, count: int) -> int:
    reading = switch.counter(count)
    return _UNSUPPORTED if reading is None else reading


_ANSWERS = {
    1: _flows,
    2: _aggregate,
    3: _tables,
    4: _ports,
    6: _groups,
    7: _group_descriptions,
    8: _group_features,
    9: _meters,
    10: _meter_configs,
    11: _meter_features,
    13: lambda switch, request: map(switch.description, switch.ports),
}
