"""A connection's reading, against Ryu's parser; its sockets; and auxiliary connections."""

import random
import socket
import struct
from contextlib import ExitStack, contextmanager

import pytest

from tests.rig import GROUP, Datapath, Phase, SwitchConnection, ofp, parser, ports

# The rig imports Ryu first, with its warnings hidden.
from densecast.openflow.connection import MOST_UNSENT, WrongVersion  # isort: skip
from densecast.openflow.ryu import controller, hub  # isort: skip
from densecast.openflow.transport import switchboard  # isort: skip
from densecast.openflow.wire import incoming  # isort: skip
from tests.emulator.switch import Switch  # isort: skip
from tests.openflow.others import HANDSHAKE, message, opened  # isort: skip


def chatter(rig):
    """One of each common message from switch 1, as the bytes of each."""
    switch, datapath = rig.switches[1], rig.datapaths[1]
    switch.packet_in(2, b"frame")
    switch.packet_in(0xFFFFFFFE, bytes(range(200)), metadata=7)
    port_last = struct.pack("!HHIQII", 1, 24, 0x80000408, 7, 0x80000004, 3)
    switch.say(ofp.OFPT_PACKET_IN, struct.pack("!4xH10x", 5) + port_last + b"\0\0frame")
    switch.announce(1)
    for request in (parser.OFPFlowStatsRequest(datapath), parser.OFPBarrierRequest(datapath)):
        datapath.set_xid(request)
        request.serialize()
        datapath.send(request.buf)
        switch.step()
    return list(datapath.take())


def test_messages_are_read_as_ryu_reads_them(make_rig):
    rig = make_rig("linear:2", [1, 2])
    said = chatter(rig)
    *frames, status, part, barrier = map(rig.datapaths[1].parse, said)
    *ours, our_status, our_part, our_barrier = map(incoming.read, said)
    assert ours == [(each.match["in_port"], each.data, each.table_id) for each in frames]
    port = status.desc
    assert our_status.port[:3] == (port.port_no, port.hw_addr, port.name.decode())
    assert our_status.port.speed_bps == 1000 * port.curr_speed
    assert (our_part.xid, our_part.subject, our_part.is_last) == (part.xid, part.type, True)
    assert our_barrier.xid == barrier.xid


@pytest.mark.parametrize("seed", range(5))
def test_every_message_comes_out_once_and_in_order_however_the_bytes_arrive(make_rig, seed):
    rng = random.Random(seed)
    sent = rng.choices(chatter(make_rig("linear:2", [])), k=100)
    stream, connection, received = bytearray(b"".join(sent)), opened(), []
    while stream:
        size = rng.choice([1, 7, 100, 1000])
        received += connection.split(bytes(stream[:size]), most=rng.choice([1, 16]))
        del stream[:size]
    assert received + connection.split() == sent


@pytest.mark.parametrize(
    ("version", "listed", "agrees"),
    [(4, 0, True), (6, 0, True), (6, 0x52, True), (1, 0, False), (3, 0, False), (6, 0x62, False)],
)
def test_a_hello_is_taken_only_if_it_offers_openflow_13(version, listed, agrees):
    connection = SwitchConnection("192.0.2.1", 1)
    hello = message(ofp.OFPT_HELLO, struct.pack("!HHI", 1, 8, listed) * bool(listed), version)
    if agrees:
        connection.read(hello)
    else:
        with pytest.raises(WrongVersion):
            connection.read(hello)
    answer = ofp.OFPT_FEATURES_REQUEST if agrees else ofp.OFPT_ERROR
    assert (connection.outgoing[1], connection.phase is Phase.CLOSED) == (answer, not agrees)


@pytest.mark.parametrize(("config", "state", "up"), [(0, 0, True), (1, 0, False), (0, 1, False)])
def test_a_port_is_down_if_it_is_shut_down_or_has_no_carrier(config, state, up):
    connection = opened()
    connection.read(message(ofp.OFPT_PORT_STATUS, struct.pack("!8xI28xII24x", 7, config, state)))
    assert connection.ports[7].up == up


def test_echoes_are_answered_but_do_not_pile_up_for_a_peer_that_never_reads():
    connection, body = opened(), bytes(60_000)
    for _ in range(100):
        connection.read(message(ofp.OFPT_ECHO_REQUEST, body))
    assert connection.outgoing.startswith(message(ofp.OFPT_ECHO_REPLY, body))
    assert len(connection.outgoing) < MOST_UNSENT + 2**16


@contextmanager
def switches_on_sockets(count):
    """Yield a running switchboard, its queue, and both ends of each switch's open connection."""
    queue, ends = [], []
    board = switchboard.Switchboard(queue.extend)
    threads = [hub.spawn(board.read)]
    with ExitStack() as sockets, socket.create_server(("127.0.0.1", 0)) as server:
        for _ in range(count):
            theirs = sockets.enter_context(socket.create_connection(server.getsockname()))
            ours, address = server.accept()
            ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            threads.append(hub.spawn(board.serve, ours, address))
            theirs.sendall(b"".join(HANDSHAKE))
            run_until(lambda: queue)
            board.handled(queue)
            ends.append((queue.pop()[0], theirs))
            theirs.recv(100)
        yield board, queue, ends
        for connection, _ in ends:
            connection.close()
        run_until(lambda: board.handled(queue) or queue.clear() or all(t.dead for t in threads[1:]))
        hub.kill(threads[0])


def barrier_replies(xids):
    return b"".join(struct.pack("!BBHI", 4, ofp.OFPT_BARRIER_REPLY, 8, xid) for xid in xids)


def run_until(condition):
    with hub.Timeout(10):
        while not condition():
            hub.sleep(0)


def test_the_end_of_a_connection_is_heard_after_all_that_it_brought():
    with switches_on_sockets(1) as (_, queue, [(connection, switch)]):
        switch.sendall(barrier_replies(range(80)) + b"\4")
        switch.close()
        run_until(lambda: (connection, Phase.CLOSED) in queue)
        assert [event for _, event in queue] == [*((xid,) for xid in range(80)), Phase.CLOSED]


def test_a_switch_that_floods_neither_fills_the_queue_nor_holds_up_another():
    with switches_on_sockets(2) as (board, queue, [(_, flooder), (connection, quiet)]):
        flooder.sendall(barrier_replies(range(4000)))
        run_until(lambda: queue)
        quiet.sendall(barrier_replies([1]))
        hub.sleep(0.001)
        assert len(queue) <= switchboard.MOST_UNHANDLED + switchboard.MOST_IN_A_TURN
        board.handled(queue)
        queue.clear()
        run_until(lambda: queue)
        assert queue.index((connection, (1,))) <= switchboard.MOST_IN_A_TURN


def test_bytes_stay_in_order_when_a_switch_is_slow_to_read():
    pieces = [random.Random(n).randbytes(size) for n, size in enumerate([10, 10**6, 10, 999, 10])]
    with switches_on_sockets(1) as (_, _, [(connection, switch)]):
        for piece in pieces:
            hub.sleep(0)
            connection.write(piece)
        received = b""
        while len(received) < sum(map(len, pieces)):
            switchboard.trampoline(switch, read=True, timeout=10)
            received += switch.recv(2**16)
    assert received == b"".join(pieces)


def test_a_switch_that_reads_nothing_is_dropped(monkeypatch):
    monkeypatch.setattr(controller, "CONF", type("Flags", (), {"socket_timeout": 0.01}))
    with switches_on_sockets(1) as (_, queue, [(connection, _)]):
        connection.write(bytes(2**24))
        run_until(lambda: queue)
        assert queue == [(connection, Phase.CLOSED)]


def auxiliary_connection(rig, host):
    switch = Switch(2, None)
    switch.auxiliary_id = 1
    datapath = Datapath(switch)
    datapath.connection.host = host
    rig.process.change_state(datapath, Phase.OPEN)
    return datapath


@pytest.mark.parametrize(("host", "heard"), [("127.0.0.1", True), ("192.0.2.9", False)])
def test_an_auxiliary_connection_brings_frames_and_is_not_the_switch(make_rig, host, heard):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    auxiliary = auxiliary_connection(rig, host)
    auxiliary.switch.packet_in(viewer.port.number, viewer.join(GROUP))
    for each in auxiliary.messages():
        rig.deliver(each)
    rig.wait(1.5)
    rig.process.change_state(auxiliary, Phase.CLOSED)
    rig.settle()
    assert (auxiliary.closed, auxiliary.switch.inbox) == (False, b"")
    assert rig.engine.view.online(2)
    assert rig.reached(source) == (ports(viewer) if heard else set())


def test_an_auxiliary_connection_does_not_stand_in_for_a_switch_that_is_away(make_rig):
    rig = make_rig("linear:2", [])
    rig.disconnect(2)
    auxiliary_connection(rig, "127.0.0.1")
    assert list(rig.service.fabric.sessions) == [1]
