"""The other apps that are loaded in the same manager."""

from __future__ import annotations

from densecast.inputs.errors import InputError
from densecast.inputs.units import Endpoint
from densecast.openflow.ryu import PACKAGE, app_manager, controller

_EVERY_ADDRESS = ("", "0.0.0.0", "::")


def has_other_apps() -> bool:
    """Whether the manager has loaded any app but densecast and its own handler of handshakes."""
    classes = app_manager.AppManager.get_instance().applications_cls.values()
    modules = {each.__module__ for each in classes} - {f"{PACKAGE}.controller.ofp_handler"}
    return len(modules) > 1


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
