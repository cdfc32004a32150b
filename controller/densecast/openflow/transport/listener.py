"""Telling Ryu where to listen, and having it accept and serve connections in our way."""

from __future__ import annotations

import logging
import ssl
from collections.abc import Callable
from contextlib import closing
from typing import Any

from densecast.config import OpenFlow, Tls
from densecast.inputs.errors import InputError
from densecast.inputs.units import Endpoint
from densecast.openflow.ryu import controller, hub
from densecast.openflow.transport.handshakes import Handshakes
from densecast.openflow.transport.shortcut import Datapath, Reader
from densecast.openflow.transport.sockets import BACKLOG, accept, switch_listeners


def configure_listener(settings: OpenFlow, shared: bool) -> Endpoint:
    """Give Ryu the address and TLS files that the configuration names, and return the address.

    With no address there, the manager's own flags count. Where those name no host either, it is
    loopback, unless the manager is `shared` with other apps, which may have switches elsewhere.
    """
    options, endpoint = controller.CONF, settings.listen
    is_ours = "listen" in settings.model_fields_set
    flagged_port = options.ofp_tcp_listen_port or options.ofp_ssl_listen_port
    if not is_ours:
        host = options.ofp_listen_host
        endpoint = Endpoint(
            host if shared or host != controller.DEFAULT_OFP_HOST else endpoint.host,
            flagged_port or endpoint.port,
        )
    # Ryu sets SO_REUSEPORT, and so would quietly share the port with another controller.
    listeners = switch_listeners(endpoint, is_default=not (is_ours or flagged_port))
    for each in listeners.values():
        each.close()
    overrides: dict[str, object] = {"ofp_listen_host": endpoint.host}
    is_the_managers = shared and flagged_port and not is_ours
    if len(listeners) == 1 and not is_the_managers:  # Given no port, Ryu listens on both.
        overrides |= {"ofp_tcp_listen_port": endpoint.port, "ofp_ssl_listen_port": endpoint.port}
    if tls := settings.tls:
        tls_context(tls)
        overrides |= {"ctl_cert": tls.certificate, "ctl_privkey": tls.key, "ca_certs": tls.ca}
    for name, value in overrides.items():
        options.set_override(name, str(value))
    return endpoint


def install(reader: Reader, on_death: Callable[[str], None]) -> None:
    """Replace Ryu's loop that accepts connections, and its class for them. Call before it listens.

    `on_death` is called with the reason if a listener cannot go on.
    """
    handshakes = Handshakes()

    class Server(hub.StreamServer):  # type: ignore[misc]
        def __init__(self, address: Any, *arguments: Any, **options: Any) -> None:
            try:
                super().__init__(address, *arguments, **options)
            except OSError as error:
                on_death(f"cannot listen on {address[0]}:{address[1]}: {error.strerror}")
                raise hub.TaskExit from error

        def serve_forever(self) -> None:
            try:
                self.server.listen(BACKLOG)
                while True:
                    handshakes.begin(self.handle, *accept(self.server))
            except OSError as error:
                on_death(f"can no longer listen for switches: {error.strerror}")

    def serve(connection: Any, address: Any) -> None:
        with closing(Datapath(connection, address, reader, handshakes.finish)) as datapath:
            datapath.serve()

    controller.StreamServer, controller.datapath_connection_factory = Server, serve
    logging.getLogger("OFPHandler").addFilter(_reword)
    hub.spawn(reader.run)
    hub.spawn(handshakes.watch)


def tls_context(tls: Tls) -> ssl.SSLContext:
    """Load the certificate, key and authority for a server, or raise InputError."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    try:
        context.load_cert_chain(tls.certificate, tls.key, password=lambda: "")
        context.load_verify_locations(tls.ca)
    except OSError as error:
        raise InputError(
            "openflow.tls: needs a PEM certificate, its own key with no password, "
            f"and a PEM authority: {error}"
        ) from error
    return context


def _reword(record: logging.LogRecord) -> bool:
    """Shorten Ryu's log record for a wrong OpenFlow version."""
    if record.msg == "%s on datapath %s":
        record.msg = "the switch at %s does not offer OpenFlow 1.3; enable it there"
        record.args = (":".join(map(str, record.args[1][:2])),)  # type: ignore[index]
    return True
