"""The shortcut past Ryu's parser, against that parser; and auxiliary connections."""

import random
import socket
import struct
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from tests.rig import GROUP, Datapath, ofp, ofproto_parser, parser, ports, shortcut

# The rig imports Ryu first, with its warnings hidden.
from densecast.openflow.ryu import handler, hub  # isort: skip
from densecast.openflow.session import Session  # isort: skip
from densecast.openflow.wire import incoming  # isort: skip
from tests.emulator.switch import ECHO, Switch  # isort: skip


def chatter(rig):
    """One of each common message from switch 1, and a rare one, as the bytes of each."""
    switch, connection = rig.switches[1], Session(rig.datapaths[1])
    switch.packet_in(2, b"frame")
    switch.packet_in(0xFFFFFFFE, bytes(range(200)), metadata=7)
    switch.announce(1)
    connection.send(parser.OFPPortStatsRequest(connection.datapath, 0, ofp.OFPP_ANY))
    connection.send(parser.OFPFlowStatsRequest(connection.datapath))
    connection.confirm()
    connection.flush()
    while switch.step() is not None:
        pass
    return [bytes(message.buf) for message in rig.datapaths[1].messages()]


def test_messages_are_read_as_ryu_reads_them(make_rig):
    rig = make_rig("linear:2", [1, 2])
    rig.unicast(*rig.hosts, 500_000)
    rig.wait(1)
    datapath, kinds = rig.datapaths[1], []
    for data in chatter(rig):
        ours = incoming.read(datapath, data)
        theirs = ofproto_parser.msg(datapath, *ofproto_parser.header(data), data)
        kinds.append(type(ours).__name__)
        if isinstance(ours, incoming.PacketIn):
            assert (ours.match["in_port"], ours.data) == (theirs.match["in_port"], theirs.data)
            assert ours.table_id == theirs.table_id
        elif isinstance(ours, incoming.ReplyPart):
            assert (ours.xid, ours.flags) == (theirs.xid, theirs.flags)
        elif ours:
            assert ours.xid == theirs.xid
    assert kinds == [*2 * ["PacketIn"], "NoneType", *2 * ["ReplyPart"], "BarrierReply"]


@pytest.mark.parametrize("seed", range(5))
def test_every_message_comes_out_once_and_in_order_however_the_bytes_arrive(make_rig, seed):
    rng = random.Random(seed)
    echo = struct.pack("!BBHI", 4, ECHO, 8, 0)
    *common, last = chatter(make_rig("linear:2", []))
    sent = rng.choices([*common, last, echo], k=60) + 40 * [last]
    stream = bytearray(b"".join(sent))

    def recv(size):
        piece = bytes(stream[: rng.choice([1, 7, 100, size // 64])])
        del stream[: len(piece)]
        return piece

    datapath = SimpleNamespace(socket=SimpleNamespace(recv=recv), state=handler.MAIN_DISPATCHER)
    received = []
    sieve = shortcut.Sieve(datapath, shortcut.Reader(received.extend))
    while message := sieve.recv(8):
        received.append(message)
    assert received == [incoming.read(datapath, data) or data for data in sent]


@contextmanager
def switches_on_sockets(count, post):
    """Yield a running reader, each switch's end of its connection, and a list of Ryu's messages."""
    reader, ends, ryus = shortcut.Reader(post), [], []

    def serve(sieve):
        while message := sieve.recv(8):
            ryus.append(message)
        ryus.append(sieve._datapath.id)

    threads = [hub.spawn(reader.run)]
    with ExitStack() as sockets:
        for id in range(count):
            ours, theirs = (sockets.enter_context(end) for end in socket.socketpair())
            ours = shortcut.GreenSocket(ours)
            datapath = SimpleNamespace(id=id, socket=ours, state=handler.MAIN_DISPATCHER)
            threads.append(hub.spawn(serve, shortcut.Sieve(datapath, reader)))
            ends.append(theirs)
        hub.sleep(0)
        yield reader, ends, ryus
        for thread in threads:
            hub.kill(thread)


def barrier_replies(xids):
    return b"".join(struct.pack("!BBHI", 4, ofp.OFPT_BARRIER_REPLY, 8, xid) for xid in xids)


def run_until(condition):
    with hub.Timeout(10):
        while not condition():
            hub.sleep(0)


def test_ryu_gets_a_message_only_after_the_app_has_been_sent_those_before_it():
    echo, seen = struct.pack("!BBHI", 4, ECHO, 8, 0), []

    def post(batch):
        hub.sleep(0)  # As when the app's queue is full.
        seen.extend((message.xid, len(ryus)) for message in batch)

    with switches_on_sockets(1, post) as (_, (switch,), ryus):
        switch.sendall(barrier_replies(range(40)) + echo + barrier_replies(range(40, 80)) + b"\4")
        switch.close()
        run_until(lambda: 0 in ryus)
    assert (seen, ryus) == ([(xid, xid // 40) for xid in range(80)], [echo, 0])


def test_a_switch_that_floods_neither_fills_the_queue_nor_holds_up_another():
    queue = []
    with switches_on_sockets(2, queue.extend) as (reader, (flooder, quiet), _):
        flooder.sendall(barrier_replies(range(8000)))
        run_until(lambda: queue)
        quiet.sendall(barrier_replies([1]))
        hub.sleep(0.001)
        assert len(queue) <= shortcut.MOST_UNHANDLED + shortcut.MOST_IN_A_TURN
        reader.handled(queue)
        queue.clear()
        run_until(lambda: queue)
    assert [message.datapath.id for message in queue].index(1) <= shortcut.MOST_IN_A_TURN


def test_bytes_stay_in_order_when_a_switch_is_slow_to_read():
    with socket.create_server(("127.0.0.1", 0)) as server:
        ours = shortcut.GreenSocket(socket.create_connection(server.getsockname()))
        theirs = shortcut.GreenSocket(server.accept()[0])
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    datapath = shortcut.Datapath(ours, ("127.0.0.1", 1), None, lambda: None)
    sender = hub.spawn(datapath._send_loop)
    pieces = [random.Random(n).randbytes(size) for n, size in enumerate([10, 10**6, 10, 999, 10])]
    for piece in pieces:
        hub.sleep(0)
        datapath.send(piece)
    with ours, theirs, theirs.makefile("rb") as reader:
        assert reader.read(sum(map(len, pieces))) == b"".join(pieces)
        hub.kill(sender)


def auxiliary_connection(rig, host):
    switch = Switch(2, None)
    switch.auxiliary_id = 1
    datapath = Datapath(switch)
    datapath.address = host, 2
    rig.deliver(datapath.features)
    rig.process.change_state(datapath, handler.MAIN_DISPATCHER)
    return datapath


@pytest.mark.parametrize(("host", "heard"), [("127.0.0.1", True), ("192.0.2.9", False)])
def test_an_auxiliary_connection_brings_frames_and_is_not_the_switch(make_rig, host, heard):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    auxiliary = auxiliary_connection(rig, host)
    auxiliary.switch.packet_in(viewer.port.number, viewer.join(GROUP))
    for message in auxiliary.messages():
        rig.deliver(message)
    rig.wait(1.5)
    rig.process.change_state(auxiliary, handler.DEAD_DISPATCHER)
    rig.settle()
    assert (auxiliary.closed, auxiliary.switch.inbox) == (False, b"")
    assert rig.engine.view.online(2)
    assert rig.reached(source) == (ports(viewer) if heard else set())


def test_an_auxiliary_connection_does_not_stand_in_for_a_switch_that_is_away(make_rig):
    rig = make_rig("linear:2", [])
    rig.disconnect(2)
    auxiliary_connection(rig, "127.0.0.1")
    assert list(rig.service.fabric.sessions) == [1]
