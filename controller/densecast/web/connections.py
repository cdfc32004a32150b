"""HTTP connections. Each has a green thread, and no slow client can keep another out."""

from __future__ import annotations

import errno
import logging
import socket
from contextlib import suppress
from http import HTTPStatus
from typing import Any

import eventlet
import eventlet.wsgi
from flask import Flask

MOST_CLIENTS = 512
"""One client more takes the place of the one whose request, or wait for one, began first."""

REQUEST_SECONDS = 10.0
"""A whole request must arrive within this of its first byte. A silent client gets as long."""

RETRY_SECONDS = 0.1
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM, errno.ECONNABORTED)


def accept_clients(listener: socket.socket, app: Flask) -> None:
    """Serve an application for as long as the listener works."""
    quiet = logging.getLogger("densecast.http")
    quiet.setLevel(logging.WARNING)
    eventlet.wsgi.server(
        _Listener(listener),
        app,
        log=quiet,
        debug=False,
        protocol=_Connection,
        max_size=MOST_CLIENTS + 1,
        socket_timeout=REQUEST_SECONDS,
    )


class _Listener:
    """A listening socket that waits out a shortage of descriptors, which would end the server."""

    def __init__(self, listener: socket.socket) -> None:
        self.clients: dict[_Connection, None] = {}
        """The open connections, in the order in which their present requests began."""
        self._listener = listener

    def __getattr__(self, name: str) -> Any:
        return getattr(self._listener, name)

    def accept(self) -> tuple[socket.socket, Any]:
        while True:
            try:
                return self._listener.accept()
            except OSError as error:
                if error.errno not in _SHORTAGES:
                    raise
            self.drop_oldest()
            eventlet.sleep(RETRY_SECONDS)

    def drop_oldest(self) -> None:
        if oldest := next(iter(self.clients), None):
            del self.clients[oldest]
            oldest.cut(socket.SHUT_RDWR)


class _Connection(eventlet.wsgi.HttpProtocol):  # type: ignore[misc]
    """A client's connection, with a deadline for each request.

    The deadline shuts the socket and raises nothing, since the request may be changing the state.
    """

    _is_cut = False

    def handle_one_request(self) -> None:
        listener: _Listener = self.server.socket
        if len(listener.clients) >= MOST_CLIENTS:
            listener.drop_oldest()
        listener.clients[self] = None
        try:
            self.rfile.peek(1)
            deadline = eventlet.spawn_after(REQUEST_SECONDS, self.cut, socket.SHUT_RD)
            try:
                super().handle_one_request()
            finally:
                deadline.cancel()
        except OSError:
            self._is_cut = True
        finally:
            listener.clients.pop(self, None)
        if self._is_cut:
            self.close_connection = True

    def parse_request(self) -> bool:
        """Read the headers. Those that a deadline has cut short are not a request."""
        is_whole: bool = super().parse_request()
        if is_whole and self._is_cut:
            self.send_error(HTTPStatus.REQUEST_TIMEOUT)
        return is_whole and not self._is_cut

    def log_message(self, *_: object) -> None:
        """Log nothing of a bad request, or any client could fill the controller's log."""

    def cut(self, how: int) -> None:
        self._is_cut = True
        with suppress(OSError):
            self.connection.shutdown(how)
