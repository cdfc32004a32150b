"""The HTTP server, and who may use it."""

from __future__ import annotations

import hmac
import logging
import socket
from ipaddress import ip_address
from typing import Any
from urllib.parse import urlsplit

import eventlet
import eventlet.wsgi
from flask import Flask, Response, abort, jsonify, request
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from werkzeug.exceptions import HTTPException

from densecast.config import Http
from densecast.service.service import Service
from densecast.web.api import blueprint
from densecast.web.metrics import Metrics

MOST_BODY_BYTES = 16 * 1024
MOST_CLIENTS = 512
CLIENT_TIMEOUT_SECONDS = 10
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def serve(service: Service, listeners: list[socket.socket]) -> None:
    """Each client has its own green thread, so one that stalls holds up nothing else."""
    app = create_app(service)
    quiet = logging.getLogger("densecast.http")
    quiet.setLevel(logging.WARNING)
    for listener in listeners:
        eventlet.spawn(
            eventlet.wsgi.server,
            listener,
            app,
            log=quiet,
            debug=False,
            max_size=MOST_CLIENTS,
            socket_timeout=CLIENT_TIMEOUT_SECONDS,
        )


def create_app(service: Service) -> Flask:
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = MOST_BODY_BYTES
    app.register_blueprint(blueprint(service))
    registry = CollectorRegistry()
    registry.register(Metrics(service))

    @app.before_request
    def guard() -> None:
        _admit(service.context.config.http)
        # Wait for the whole body first: from here on, nothing may yield to another thread.
        if len(request.get_data()) >= MOST_BODY_BYTES:
            abort(413)
        eventlet.sleep(0)
        service.wake()
        service.flush()

    @app.after_request
    def harden(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> tuple[Response, int, dict[str, str]]:
        too_long = f"the body must be shorter than {MOST_BODY_BYTES} bytes"
        cause = too_long if error.code == 413 else error.description
        challenge = {"WWW-Authenticate": "Bearer"} if error.code == 401 else {}
        return jsonify(error=cause), error.code or 500, challenge

    @app.get("/")
    def dashboard() -> Response:
        return app.send_static_file("index.html")

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)

    @app.get("/health")
    def health() -> tuple[dict[str, Any], int]:
        if failure := service.store.failure:
            return {"status": "degraded", "cause": f"the state cannot be written: {failure}"}, 503
        return {"status": "ok"}, 200

    return app


def _admit(settings: Http) -> None:
    if not _is_ours(request.headers.get("Host", ""), settings):
        abort(403, "unknown Host header; list this name under http.names")
    reading = request.method in ("GET", "HEAD")
    # The page's own files hold no data, and a browser cannot send a token when it loads them.
    if reading and (settings.listen.is_loopback or request.endpoint in ("dashboard", "static")):
        return
    if settings.token is None:
        abort(401, "writes need a bearer token, and none is set; set http.token")
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not hmac.compare_digest(
        token.encode(), settings.token.encode()
    ):
        abort(401, "send the header Authorization: Bearer, with http.token")


def _is_ours(header: str, settings: Http) -> bool:
    """Another site's name that resolves here must not let its pages read the API."""
    try:
        name = urlsplit(f"//{header}").hostname or ""
        if name == "localhost" or name in map(str.lower, settings.names):
            return True
        address, ours = ip_address(name), ip_address(settings.listen.host)
    except ValueError:
        return False
    return address.is_loopback or address == ours or ours.is_unspecified
