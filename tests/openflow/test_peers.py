"""No message hangs the controller or gets a traceback past it, whatever a peer has done to it."""

import logging
import random
import socket
import struct
from contextlib import suppress
from types import SimpleNamespace

import pytest

from tests.openflow.others import HANDSHAKE, message, opened, reply
from tests.rig import Phase, SwitchConnection, ofp, ports

# The rig imports Ryu first, with its warnings hidden.
from densecast.openflow.connection import Damaged  # isort: skip
from densecast.openflow.ryu import app_manager, handler, ofp_event  # isort: skip
from densecast.openflow.transport.neighbours import Datapath  # isort: skip
from densecast.service.log import MOST_IN_A_PERIOD, RepeatLimit  # isort: skip


def flow_with(*actions):
    instruction = struct.pack("!HH4x", 4, 8 + sum(map(len, actions))) + b"".join(actions)
    flow = struct.pack("!H46x", 56 + len(instruction)) + EMPTY_MATCH + instruction
    return reply(ofp.OFPMP_FLOW, flow)


def table_with(feature):
    return reply(ofp.OFPMP_TABLE_FEATURES, struct.pack("!H62x", 64 + len(feature)) + feature)


NO_LENGTH = struct.pack("!HHI8x", ofp.OFPAT_SET_FIELD, 0, 0x80000004)
EMPTY_MATCH = struct.pack("!HH4x", 1, 4)
ENDLESS = {
    **{f"hello {v}": message(ofp.OFPT_HELLO, struct.pack("!HH4x", 9, 0), v) for v in (4, 5, 6)},
    "flow": reply(ofp.OFPMP_FLOW, bytes(48) + EMPTY_MATCH),
    "instruction": reply(
        ofp.OFPMP_FLOW, struct.pack("!H46x", 64) + EMPTY_MATCH + struct.pack("!HH4x", 4, 0)
    ),
    "group": reply(ofp.OFPMP_GROUP_DESC, bytes(8)),
    "bucket": reply(ofp.OFPMP_GROUP_DESC, struct.pack("!H6x", 24) + bytes(16)),
    "meter": reply(ofp.OFPMP_METER_CONFIG, bytes(8)),
    "meter counters": reply(ofp.OFPMP_METER, bytes(40)),
    "table features": reply(ofp.OFPMP_TABLE_FEATURES, bytes(64)),
    "queue": message(ofp.OFPT_QUEUE_GET_CONFIG_REPLY, bytes(24)),
    "flow change": message(ofp.OFPT_FLOW_MOD, bytes(40) + EMPTY_MATCH + struct.pack("!HH4x", 4, 0)),
    "action": flow_with(NO_LENGTH),
    "action hidden in an output": flow_with(struct.pack("!HH12x", 0, 32) + NO_LENGTH),
    "action in ct": flow_with(struct.pack("!HHIH14x", 0xFFFF, 40, 0x2320, 35) + NO_LENGTH),
    "user data": flow_with(struct.pack("!HHIH6xHH4x", 0xFFFF, 24, 0x2320, 37, 3, 0)),
    "table's instruction": table_with(struct.pack("!HHHH", 0, 8, 1, 0)),
    "unknown queue property": message(
        ofp.OFPT_QUEUE_GET_CONFIG_REPLY, struct.pack("!16xH6xHH4x", 24, 9, 8)
    ),
}


@pytest.fixture
def beside_apps(monkeypatch):
    """Gives a function that reads messages, and returns the events and states that apps get."""
    events = []
    source = SimpleNamespace(send_event_to_observers=lambda *event: events.append(event))
    monkeypatch.setitem(app_manager.SERVICE_BRICKS, ofp_event.NAME, source)

    def hear(*messages):
        events.clear()
        connection = SwitchConnection("192.0.2.1", 1)
        with socket.socket() as unused:
            datapath = Datapath(unused, ("192.0.2.1", 1), connection)
        datapath.set_version(ofp.OFP_VERSION)
        for data in messages:
            with suppress(Damaged):
                connection.read(data)
                datapath.announce(data)
        return events

    monkeypatch.setattr(Datapath, "supported_ofp_version", {ofp.OFP_VERSION})
    return hear


def parsed(events):
    return [bytes(event.msg.buf) for event, _ in events if hasattr(event, "msg")]


@pytest.mark.timeout(20)
@pytest.mark.parametrize("kind", ENDLESS)
def test_an_item_of_no_length_never_reaches_ryu(beside_apps, kind):
    echo = message(ofp.OFPT_ECHO_REQUEST)
    assert parsed(beside_apps(ENDLESS[kind])) == []
    assert parsed(beside_apps(*HANDSHAKE, ENDLESS[kind], echo)) == [*HANDSHAKE, echo]


def test_a_strangers_long_message_is_not_parsed_for_other_apps(beside_apps):
    padded = message(ofp.OFPT_HELLO, 8000 * struct.pack("!HH4x", 9, 8))
    listed = reply(ofp.OFPMP_PORT_DESC, bytes(64 * 1000))
    assert parsed(beside_apps(padded, HANDSHAKE[1], listed)) == [HANDSHAKE[1], listed]


def test_other_apps_get_a_handshakes_events_in_ryus_states(beside_apps):
    added = message(ofp.OFPT_PORT_STATUS, struct.pack("!8xI60x", 7))
    events = beside_apps(*HANDSHAKE, added)
    assert [(type(event).__name__.removeprefix("EventOFP"), state) for event, state in events] == [
        ("StateChange", handler.HANDSHAKE_DISPATCHER),
        ("Hello", handler.HANDSHAKE_DISPATCHER),
        ("StateChange", handler.CONFIG_DISPATCHER),
        ("SwitchFeatures", handler.CONFIG_DISPATCHER),
        ("PortDescStatsReply", handler.CONFIG_DISPATCHER),
        ("StateChange", handler.MAIN_DISPATCHER),
        ("PortStatus", handler.MAIN_DISPATCHER),
        ("PortStateChange", handler.MAIN_DISPATCHER),
    ]
    datapath = events[0][0].datapath
    assert (datapath.id, list(datapath.ports)) == (1, [7])


@pytest.mark.parametrize(
    "data",
    [message(ofp.OFPT_PORT_STATUS), message(99), message(2, version=1), b"\4\2\0\0\0\0\0\0"],
)
def test_a_switch_outlasts_a_message_that_cannot_be_read_and_a_stranger_does_not(data):
    switch, stranger = opened(), SwitchConnection("192.0.2.1", 1)
    for connection in (switch, stranger):
        with pytest.raises(Damaged):
            connection.read(*connection.split(data))
    assert (switch.phase, stranger.phase) == (Phase.OPEN, Phase.CLOSED)


def talk(rig):
    """Have a rig use every kind of message that it reads."""
    source, viewer = rig.hosts
    rig.send(source)
    rig.unicast(viewer, source, 1_500_000)
    rig.join(viewer)
    rig.network.set_up(viewer.port, False)
    rig.network.set_up(viewer.port, True)
    rig.switches[1].announce(1)
    rig.switches[1].say(ofp.OFPT_ERROR, struct.pack("!HH", 5, 1))
    rig.wait(1.5)
    rig.join(viewer)
    rig.disconnect(1)
    rig.connect(1)
    rig.wait(1.5)


def tapped(rig, change):
    """Pass all that switch 1 sends through a function."""
    receive = rig.process._receive
    rig.process._receive = lambda datapath, data: [
        receive(datapath, each) for each in (change(datapath, data) if datapath.id == 1 else [data])
    ]


def test_beside_other_apps_ryu_gets_every_sound_message(make_rig, beside_apps):
    rig, said = make_rig("linear:2", [1, 2]), []
    tapped(rig, lambda datapath, data: said.append(data) or [data])
    talk(rig)
    flow = struct.pack("!H46x", 56) + EMPTY_MATCH
    fields = struct.pack("!HH", 8, 4 + 4 * 4000) + 4000 * struct.pack("!I", 0x80000004) + bytes(4)
    features = struct.pack("!H62x", 64 + len(fields)) + fields
    said += [reply(ofp.OFPMP_FLOW, 1000 * flow), reply(ofp.OFPMP_TABLE_FEATURES, features)]
    assert {data[1] for data in said} >= {1, 10, 12, 19, 21, 25}
    assert parsed(beside_apps(*HANDSHAKE, *said)) == [*HANDSHAKE, *said]


def damaged(data, chance):
    body = bytearray(data[8:])
    for _ in range(chance.randint(1, 3) if body else 0):
        at = chance.randrange(len(body)) & ~1
        body[at : at + 2] = chance.choice([b"\0\0", b"\xff\xff", b"\0\x08", chance.randbytes(2)])
    if chance.random() < 0.3:
        del body[chance.randint(0, len(body)) :]
    kind = data[1] if chance.random() < 0.9 else chance.randrange(32)
    return bytes([4, kind]) + struct.pack("!H", 8 + len(body)) + data[4:8] + body


@pytest.mark.timeout(60)
@pytest.mark.parametrize("seed", range(12))
def test_damage_to_any_message_raises_nothing_and_harms_no_other_switch(
    make_rig, caplog, beside_apps, seed
):
    rig, chance = make_rig("linear:2", [1, 2, 2, 2]), random.Random(seed)
    source, viewer = rig.hosts[2:]
    rig.send(source, "239.1.0.2", 100_000)
    rig.join(viewer, "239.1.0.2")

    def damage(datapath, data):
        data = damaged(data, chance) if chance.random() < 0.3 else data
        beside_apps(*HANDSHAKE, data)
        with suppress(Damaged):
            opened().read(data)
            return [data]
        return []

    tapped(rig, damage)
    del rig.hosts[2:]
    talk(rig)
    assert [record.getMessage() for record in caplog.records if record.exc_info] == []
    assert rig.reached(source, "239.1.0.2") == ports(viewer)


def test_repeats_of_a_complaint_are_counted_and_not_logged(caplog):
    now, log = [0.0], logging.getLogger("test_peers")
    log.addFilter(RepeatLimit(clock=lambda: now[0]))
    for now[0] in range(61):
        log.warning("peer %d is bad", now[0])
    assert len(caplog.records) == MOST_IN_A_PERIOD + 1
    assert caplog.messages[-1] == "peer 60 is bad (55 more like this were not logged)"
