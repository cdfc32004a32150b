"""Listening for switches for a while, and talking to each on a thread of its own."""

from __future__ import annotations

import queue
import select
import socket
import ssl
import struct
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple, TypeVar

from densecast.config import OpenFlow
from densecast.inputs.units import Endpoint
from densecast.openflow.ryu import ofp
from densecast.openflow.session import Session
from densecast.openflow.transport.listener import tls_context
from densecast.openflow.transport.sockets import switch_listeners
from densecast.openflow.wire import incoming
from densecast.openflow.wire.errors import read_error
from densecast.openflow.wire.packed import HEADER, Packed
from densecast.openflow.wire.questions import UNREADABLE

MOST_AT_ONCE = 64

Result = TypeVar("Result")


class FailedVisit(NamedTuple):
    """A connection that came to nothing, and why."""

    address: str
    reason: str


class _Error(NamedTuple):
    type: int
    code: int


class Visit:
    """One switch's connection. It has those attributes of Ryu's datapath that a session uses."""

    def __init__(self, connection: socket.socket, address: Any, patience: float) -> None:
        self.socket, self.address = connection, address
        self.id = self.n_tables = self.auxiliary_id = self.xid = 0
        self.send_q: queue.Queue[bytes] = queue.Queue(2)
        self.send = connection.sendall
        self.session = Session(self)
        self._patience = patience
        self._heard_until = time.monotonic() + patience

    def shake_hands(self) -> None:
        """Agree on OpenFlow 1.3, and learn which switch this is."""
        self.session.send(Packed(ofp.OFPT_HELLO))
        self.session.flush()
        version, kind, _ = self._read()
        if kind != ofp.OFPT_HELLO or version < ofp.OFP_VERSION:
            raise ConnectionError("it does not offer OpenFlow 1.3")
        self.session.send(Packed(ofp.OFPT_FEATURES_REQUEST))
        self.session.flush()
        while kind != ofp.OFPT_FEATURES_REPLY:
            _, kind, data = self._read()
            if kind == ofp.OFPT_ERROR:
                raise ConnectionError("it does not offer OpenFlow 1.3")
        self.id, self.n_tables, self.auxiliary_id = struct.unpack_from("!8xQ4xBB", data)

    def wait_for(self, start: Callable[[Callable[[Result], None]], None]) -> Result:
        """Start something in the session that calls back with a result, and return that."""
        results: list[Result] = []
        start(results.append)
        while not results:
            self.session.flush()
            self._hand_over(*self._read()[1:])
        return results[0]

    def confirm(self) -> None:
        """Wait until the switch has acted on all that was sent."""

        def start(then: Callable[[None], None]) -> None:
            self.session.confirm(partial(then, None))

        self.wait_for(start)

    def _hand_over(self, kind: int, data: bytes) -> None:
        *_, xid = HEADER.unpack_from(data)
        message = incoming.read(self, data)
        if kind == ofp.OFPT_ECHO_REQUEST:
            self.send(Packed(ofp.OFPT_ECHO_REPLY, data[HEADER.size :]).framed(xid))
            return
        if kind == ofp.OFPT_ERROR:
            error = _Error(*struct.unpack_from("!8xHH", data))
            self.session.receive_error(xid, read_error(error))
        elif isinstance(message, incoming.ReplyPart):
            self.session.receive_part(message)
        elif isinstance(message, incoming.BarrierReply):
            self.session.receive_barrier(message)
        else:
            return
        self._heard_until = time.monotonic() + self._patience

    def _read(self) -> tuple[int, int, bytes]:
        """The next message's version and type, and all its bytes."""
        data = self._take(HEADER.size)
        version, kind, length, _ = HEADER.unpack(data)
        return version, kind, data + self._take(length - HEADER.size)

    def _take(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            if time.monotonic() > self._heard_until:
                raise socket.timeout
            if not (piece := self.socket.recv(size - len(data))):
                raise ConnectionError("it closed the connection")
            data += piece
        return data


def visit_switches(
    settings: OpenFlow,
    seconds: float,
    work: Callable[[Visit], Result],
    on_listening: Callable[[list[Endpoint]], None],
) -> tuple[dict[int, Result], list[FailedVisit]]:
    """Do some work at each switch that connects in a given time. Results are by datapath id.

    Connections stay open until the end, so that switches do not keep coming back.
    """
    context = tls_context(settings.tls) if settings.tls else None
    visits: dict[int, Visit] = {}
    results: dict[int, Result] = {}

    def serve(connection: socket.socket, address: Any) -> None:
        connection.settimeout(settings.barrier_timeout)
        if context:
            connection = opened.enter_context(context.wrap_socket(connection, server_side=True))
        visit = Visit(connection, address, settings.barrier_timeout)
        visit.shake_hands()
        if not visit.auxiliary_id and visits.setdefault(visit.id, visit) is visit:
            try:
                results[visit.id] = work(visit)
            finally:
                if visit.id not in results:
                    del visits[visit.id]  # It may do better when it comes again.

    served: list[tuple[str, Future[None]]] = []
    with ExitStack() as opened, ThreadPoolExecutor(MOST_AT_ONCE) as threads:
        listeners = switch_listeners(settings.listen, "listen" not in settings.model_fields_set)
        for each in listeners.values():
            opened.enter_context(each)
        on_listening(list(listeners))
        for connection, address in _connections(listeners.values(), seconds):
            opened.enter_context(connection)
            served.append((address[0], threads.submit(serve, connection, address)))
    failures = [FailedVisit(host, reason) for host, done in served if (reason := _reason(done))]
    return dict(sorted(results.items())), list(dict.fromkeys(failures))


def _connections(
    listeners: Collection[socket.socket], seconds: float
) -> Iterator[tuple[socket.socket, Any]]:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        for listener in select.select(listeners, [], [], left)[0]:
            yield listener.accept()


def _reason(done: Future[None]) -> str | None:
    try:
        done.result()
    except socket.timeout:
        return "it did not answer in time"
    except ssl.SSLError as error:
        return f"the TLS handshake failed: {error.reason}"
    except OSError as error:
        return error.strerror or str(error)
    except UNREADABLE:
        return "it sent a message that cannot be read"
    return None
