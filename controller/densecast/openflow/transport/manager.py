"""What the Ryu manager's own flags say of where switches are found, and of its web server."""

from __future__ import annotations

import logging
import socket
import ssl
from collections.abc import Callable
from typing import Any

from densecast.config import OpenFlow
from densecast.inputs.errors import InputError
from densecast.inputs.units import Endpoint
from densecast.openflow.ryu import app_manager, controller, hub
from densecast.openflow.transport.listener import switch_listeners, tls_context

log = logging.getLogger("densecast")

_EVERY_ADDRESS = ("", "0.0.0.0", "::")


def open_listeners(
    settings: OpenFlow, shared: bool
) -> tuple[dict[Endpoint, socket.socket], ssl.SSLContext | None]:
    """Listen for switches as the configuration says, and return the sockets and their TLS.

    With no address there, the manager's own flags count. Where those name no host either, it is
    loopback, unless the manager is `shared` with other apps, which may have switches elsewhere.
    """
    flags, endpoint, tls = controller.CONF, settings.listen, None
    if files := settings.tls:
        tls = tls_context(files.certificate, files.key, files.ca)
    elif flags.ctl_cert and flags.ctl_privkey:
        tls = tls_context(flags.ctl_cert, flags.ctl_privkey, flags.ca_certs)
    if tls and (ciphers := getattr(flags, "ciphers", None)):
        tls.set_ciphers(ciphers)
    if flags.maximum_unreplied_echo_requests:
        log.warning("maximum-unreplied-echo-requests is not used; see openflow.barrier_timeout")
    if "listen" in settings.model_fields_set:
        return switch_listeners(endpoint, is_default=False), tls
    host, port = flags.ofp_listen_host, flags.ofp_tcp_listen_port or flags.ofp_ssl_listen_port
    if tls:
        port = flags.ofp_ssl_listen_port or port
    if host == controller.DEFAULT_OFP_HOST and not shared:
        host = endpoint.host
    return switch_listeners(Endpoint(host, port or endpoint.port), is_default=not port), tls


class Dialler:
    """Calls the switches that wait to be called, and gives `serve` each socket.

    Those are the ones of `--ofp-switch-address-list`, and any that an app registers with Ryu's
    `ofp_api`, which calls the two methods by these names.
    """

    def __init__(self, serve: Callable[[socket.socket, Any], None]) -> None:
        self._serve = serve
        self._clients: dict[tuple[str, int], Any] = {}
        for address in controller.CONF.ofp_switch_address_list:
            host, _, port = address.rpartition(":")
            self.spawn_client_loop((host.strip("[]"), int(port, 0)))

    def spawn_client_loop(self, address: tuple[str, int], interval: float | None = None) -> None:
        client = self._clients[address] = hub.StreamClient(address)
        interval = interval or controller.CONF.ofp_switch_connect_interval
        hub.spawn(client.connect_loop, self._serve, interval)

    def stop_client_loop(self, address: tuple[str, int]) -> None:
        if address in self._clients:
            self._clients.pop(address).stop()


def check_http_address(ours: Endpoint) -> None:
    """Raise InputError if Ryu's own web server, which REST apps use, is to listen on our port."""
    if "wsgi" not in app_manager.AppManager.get_instance().contexts_cls:
        return
    host = getattr(controller.CONF, "wsapi_host", "")
    port = getattr(controller.CONF, "wsapi_port", None)
    if port == ours.port and (host == ours.host or {host, ours.host}.intersection(_EVERY_ADDRESS)):
        raise InputError(
            f"port {port} is wanted both by densecast's dashboard and by the manager's web server,"
            " which apps such as ofctl_rest use; change http.listen, or pass --wsapi-port"
        )
