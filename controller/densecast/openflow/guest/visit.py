"""Listening for switches for a while, and talking to each on a thread of its own."""

from __future__ import annotations

import select
import socket
import ssl
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple, TypeVar

from densecast.config import OpenFlow
from densecast.inputs.units import Endpoint
from densecast.openflow.connection import Damaged, Phase, SwitchConnection, WrongVersion
from densecast.openflow.session import Session
from densecast.openflow.transport.listener import switch_listeners, tls_context
from densecast.openflow.wire.incoming import BarrierReply, ErrorReply, ReplyPart

MOST_AT_ONCE = 64

Result = TypeVar("Result")


class FailedVisit(NamedTuple):
    """A connection that came to nothing, and why."""

    address: str
    reason: str


class Visit:
    """One switch's connection and session, on a socket that blocks."""

    def __init__(self, connected: socket.socket, address: Any, patience: float) -> None:
        self.connection = SwitchConnection(address[0], address[1])
        self.session = Session(self.connection, time.monotonic)
        self._socket, self._patience = connected, patience
        self._heard_until = time.monotonic() + patience

    def shake_hands(self) -> None:
        """Agree on OpenFlow 1.3, and learn which switch this is."""
        self.connection.greet()
        while self.connection.phase is not Phase.OPEN:
            self._exchange()

    def wait_for(self, start: Callable[[Callable[[Result], None]], None]) -> Result:
        """Start something in the session that calls back with a result, and return that."""
        results: list[Result] = []
        start(results.append)
        while not results:
            self._exchange()
        return results[0]

    def confirm(self) -> None:
        """Wait until the switch has acted on all that was sent."""

        def start(then: Callable[[None], None]) -> None:
            self.session.confirm(partial(then, None))

        self.wait_for(start)

    def _exchange(self) -> None:
        """Send what is queued, wait for bytes, and hand the session the answers among them."""
        self.session.flush()
        self._socket.sendall(self.connection.outgoing)
        self.connection.outgoing.clear()
        if time.monotonic() > self._heard_until:
            raise socket.timeout
        if not (arrived := self._socket.recv(2**16)):
            raise ConnectionError("it closed the connection")
        for data in self.connection.split(arrived):
            try:
                event = self.connection.read(data)
            except Damaged:
                if self.connection.phase is Phase.CLOSED:
                    raise
                continue
            if isinstance(event, (BarrierReply, ReplyPart, ErrorReply)):
                self.session.receive(event)
                self._heard_until = time.monotonic() + self._patience


def visit_switches(
    settings: OpenFlow,
    seconds: float,
    work: Callable[[Visit], Result],
    on_listening: Callable[[list[Endpoint]], None],
) -> tuple[dict[int, Result], list[FailedVisit]]:
    """Do some work at each switch that connects in a given time. Results are by datapath id.

    Connections stay open until the end, so that switches do not keep coming back.
    """
    tls = settings.tls
    context = tls_context(tls.certificate, tls.key, tls.ca) if tls else None
    visits: dict[int, Visit] = {}
    results: dict[int, Result] = {}

    def serve(connection: socket.socket, address: Any) -> None:
        connection.settimeout(settings.barrier_timeout)
        if context:
            connection = opened.enter_context(context.wrap_socket(connection, server_side=True))
        visit = Visit(connection, address, settings.barrier_timeout)
        visit.shake_hands()
        switch = visit.connection.id
        if not visit.connection.auxiliary_id and visits.setdefault(switch, visit) is visit:
            try:
                results[switch] = work(visit)
            finally:
                if switch not in results:
                    del visits[switch]  # It may do better when it comes again.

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
    except WrongVersion:
        return "it does not offer OpenFlow 1.3"
    except Damaged:
        return "it sent a message that cannot be read"
    return None
