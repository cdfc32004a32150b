"""Telling Ryu where to listen, and putting its complaints about connections into one line each."""

from __future__ import annotations

import logging
import socket
import ssl

from densecast.config import OpenFlow, Tls
from densecast.inputs.errors import InputError
from densecast.inputs.units import Endpoint
from densecast.openflow.ryu import PACKAGE, controller


def listening_socket(endpoint: Endpoint, key: str) -> socket.socket:
    """Open a listening socket, or raise InputError. `key` is the setting for its address."""
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    listener = socket.socket(family)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(endpoint)
        listener.listen(128)
    except OSError as error:
        listener.close()
        raise InputError(f"cannot listen on {endpoint}: {error.strerror}; change {key}") from error
    return listener


def configure_listener(settings: OpenFlow) -> Endpoint:
    """Give Ryu its address and TLS files, and return the address.

    The manager's own listen flags count where the configuration names no address.
    """
    options, endpoint = controller.CONF, settings.listen
    if "listen" not in settings.model_fields_set:
        host = options.ofp_listen_host
        endpoint = Endpoint(
            endpoint.host if host == controller.DEFAULT_OFP_HOST else host,
            options.ofp_tcp_listen_port or endpoint.port,
        )
    # Ryu sets SO_REUSEPORT, and so would quietly share the port with another controller.
    listening_socket(endpoint, "openflow.listen").close()
    overrides: dict[str, object] = {"ofp_listen_host": endpoint.host}
    overrides |= {"ofp_tcp_listen_port": endpoint.port, "ofp_ssl_listen_port": endpoint.port}
    if tls := settings.tls:
        _check(tls)
        overrides |= {"ctl_cert": tls.certificate, "ctl_privkey": tls.key, "ca_certs": tls.ca}
    for name, value in overrides.items():
        options.set_override(name, str(value))
    logging.getLogger("OFPHandler").addFilter(_reword)
    logging.getLogger(f"{PACKAGE}.lib.hub").addFilter(_reword)
    return endpoint


def _check(tls: Tls) -> None:
    """Raise InputError unless the certificate, key and authority can be loaded."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(tls.certificate, tls.key, password=lambda: "")
        context.load_verify_locations(tls.ca)
    except OSError as error:
        raise InputError(
            "openflow.tls: needs a PEM certificate, its own key with no password, "
            f"and a PEM authority: {error}"
        ) from error


def _reword(record: logging.LogRecord) -> bool:
    """Shorten Ryu's log records for a wrong OpenFlow version and a failed TLS handshake."""
    arguments = record.args if isinstance(record.args, tuple) else ()
    if record.msg == "%s on datapath %s":
        record.msg = "the switch at %s does not offer OpenFlow 1.3; enable it there"
        record.args = (":".join(map(str, arguments[1][:2])),)  # type: ignore[index]
    elif arguments and "wrap_socket" in str(arguments[0]):
        record.msg = "refused a connection in the TLS handshake: %s"
        record.args = (str(arguments[0]).strip().splitlines()[-1],)
    return True
