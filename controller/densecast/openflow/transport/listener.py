"""Listening sockets, which outlast a shortage of file descriptors, and their TLS."""

from __future__ import annotations

import errno
import logging
import socket
import ssl
from itertools import count
from pathlib import Path
from typing import Any

import eventlet

from densecast.inputs.errors import InputError
from densecast.inputs.units import Endpoint

log = logging.getLogger("densecast.peers")

BACKLOG = 1024
RETRY_SECONDS = 0.1

OLD_PORT = 6633
"""OpenFlow's port before it was given 6653. Many scripts still name it."""

_BROKEN = (errno.EBADF, errno.EINVAL, errno.ENOTSOCK, errno.EFAULT)
"""The errors of `accept` that are about the listener. Others pass, or concern one connection."""


def listening_socket(endpoint: Endpoint, key: str) -> socket.socket:
    """Open a listening socket, or raise InputError. `key` is the setting for its address.

    It waits for an address that the machine does not have yet, as while it boots.
    """
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    listener = socket.socket(family)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        _bind_when_possible(listener, endpoint, key)
        listener.listen(BACKLOG)
    except OSError as error:
        listener.close()
        raise InputError(f"cannot listen on {endpoint}: {error.strerror}; change {key}") from error
    return listener


def _bind_when_possible(listener: socket.socket, endpoint: Endpoint, key: str) -> None:
    for attempt in count():
        try:
            listener.bind(endpoint)
            return
        except OSError as error:
            if error.errno not in (errno.EADDRNOTAVAIL, socket.EAI_AGAIN):
                raise
        if not attempt:
            log.warning("%s: this machine has no address %s; waiting for it", key, endpoint.host)
        eventlet.sleep(RETRY_SECONDS)


def switch_listeners(endpoint: Endpoint, is_default: bool) -> dict[Endpoint, socket.socket]:
    """Listen for switches at an address and, if nobody chose it, at the old port too."""
    listeners = {endpoint: listening_socket(endpoint, "openflow.listen")}
    if is_default:
        old = endpoint._replace(port=OLD_PORT)
        try:
            listeners[old] = listening_socket(old, "openflow.listen")
        except InputError:
            log.warning("%s is taken, so switches must connect to port %d", old, endpoint.port)
    return listeners


def accept(listener: socket.socket) -> tuple[socket.socket, Any]:
    """Wait for a connection, and wait out any failure but that of the listener itself."""
    while True:
        try:
            return listener.accept()
        except OSError as error:
            if error.errno in _BROKEN:
                raise
            log.warning("cannot take a switch's connection yet: %s", error.strerror)
            eventlet.sleep(RETRY_SECONDS)


def tls_context(certificate: Path, key: Path, ca: Path | None) -> ssl.SSLContext:
    """Load the certificate, key and authority for a server, or raise InputError."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password=lambda: "")
        if ca:
            context.load_verify_locations(ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise InputError(
            "openflow.tls: needs a PEM certificate, its own key with no password, "
            f"and a PEM authority: {error}"
        ) from error
    return context
