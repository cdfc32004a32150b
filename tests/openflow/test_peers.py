"""No message hangs the controller or gets a traceback past it, whatever a peer has done to it."""

import logging
import random
import struct
from types import SimpleNamespace

import pytest

from tests.rig import ofp, parser, ports, shortcut

# The rig imports Ryu first, with its warnings hidden.
from densecast.openflow.ryu import handler  # isort: skip
from densecast.openflow.transport.screening import Endless, screen  # isort: skip
from densecast.service.log import MOST_IN_A_PERIOD, RepeatLimit  # isort: skip


def message(kind, body, version=4):
    return struct.pack("!BBHI", version, kind, 8 + len(body), 0) + body


def reply(subject, body):
    return message(ofp.OFPT_MULTIPART_REPLY, struct.pack("!H6x", subject) + body)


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
}


def sift(data, state=handler.MAIN_DISPATCHER, shared=False):
    """Send bytes and then hang up. Returns the messages that the app gets, and that Ryu gets."""
    pieces, ours, ryus = [b"", data], [], []
    socket = SimpleNamespace(recv=lambda size: pieces.pop())
    datapath = SimpleNamespace(socket=socket, state=state, address=("192.0.2.1", 1))
    datapath.ofproto, datapath.ofproto_parser = ofp, parser
    sieve = shortcut.Sieve(datapath, shortcut.Reader(ours.extend, shared))
    while whole := sieve.recv(8):
        ryus.append(whole)
    return ours, ryus


@pytest.mark.parametrize("kind", ENDLESS)
def test_an_item_of_no_length_never_reaches_ryu(kind):
    with pytest.raises(Endless):
        screen(SimpleNamespace(ofproto=ofp, ofproto_parser=parser), ENDLESS[kind])
    echo = message(ofp.OFPT_ECHO_REQUEST, b"")
    assert sift(echo + ENDLESS[kind] + echo, handler.HANDSHAKE_DISPATCHER) == ([], [echo])
    for shared in (False, True):
        assert ENDLESS[kind] not in sift(ENDLESS[kind], shared=shared)[1]


def test_a_stranger_may_list_many_ports_but_nothing_else_at_length():
    listed = reply(ofp.OFPMP_PORT_DESC, bytes(64 * 1000))
    frame = message(ofp.OFPT_PACKET_IN, bytes(16) + EMPTY_MATCH + bytes(60_000))
    padded = message(ofp.OFPT_HELLO, 16_000 * struct.pack("!HH", 9, 4))
    assert sift(listed + frame + padded, handler.CONFIG_DISPATCHER) == ([], [listed, frame])


def test_a_switch_outlasts_one_message_that_cannot_be_read(caplog):
    echo = message(ofp.OFPT_ECHO_REQUEST, b"")
    assert sift(message(ofp.OFPT_PORT_STATUS, b"") + message(99, b"") + echo) == ([], [echo])
    assert "ignored a message of type 99 that cannot be read, from 192.0.2.1:1" in caplog.text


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


def test_beside_other_apps_ryu_gets_every_sound_message(make_rig):
    rig, said = make_rig("linear:2", [1, 2]), []
    tapped(rig, lambda datapath, data: said.append(data) or [data])
    talk(rig)
    flow = struct.pack("!H46x", 56) + EMPTY_MATCH
    fields = struct.pack("!HH", 8, 4 + 4 * 4000) + 4000 * struct.pack("!I", 0x80000004) + bytes(4)
    features = struct.pack("!H62x", 64 + len(fields)) + fields
    said += [reply(ofp.OFPMP_FLOW, 1000 * flow), reply(ofp.OFPMP_TABLE_FEATURES, features)]
    assert {data[1] for data in said} >= {1, 6, 10, 12, 19, 21, 25}
    assert sift(b"".join(said), shared=True) == ([], said)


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
def test_damage_to_any_message_raises_nothing_and_harms_no_other_switch(make_rig, caplog, seed):
    rig, chance = make_rig("linear:2", [1, 2, 2, 2]), random.Random(seed)
    source, viewer = rig.hosts[2:]
    rig.send(source, "239.1.0.2", 100_000)
    rig.join(viewer, "239.1.0.2")

    def damage(datapath, data):
        data = damaged(data, chance) if chance.random() < 0.3 else data
        ours, ryus = sift(data, shared=seed % 2)
        return [data] * len(ours + ryus)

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
