"""The HTTP application: access, the routes outside the API, and errors as JSON."""

from __future__ import annotations

import socket

import eventlet
from eventlet.greenthread import GreenThread
from flask import Flask, Response, abort, g, jsonify, request
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)
from werkzeug.exceptions import HTTPException

from densecast.service.service import Service
from densecast.views.alarms import health
from densecast.views.controller import Json
from densecast.views.metrics import Metrics
from densecast.web.access import check_access
from densecast.web.api import blueprint
from densecast.web.connections import accept_clients
from densecast.web.parts import parts_of
from densecast.web.queries import flag

MOST_BODY_BYTES = 16 * 1024
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def serve(service: Service, listeners: list[socket.socket]) -> list[GreenThread]:
    """Serve HTTP on each listener, in threads that end only if their listener fails."""
    app = create_app(service)
    return [eventlet.spawn(accept_clients, listener, app) for listener in listeners]


def create_app(service: Service) -> Flask:
    """Build the WSGI application: the API, the dashboard, metrics and health."""
    app = Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = MOST_BODY_BYTES
    app.register_blueprint(blueprint(service))

    @app.before_request
    def guard() -> None:
        check_access(service.engine.view.config.http)
        # Read the whole body first, so that a slow client never holds the service's turn.
        if len(request.get_data()) >= MOST_BODY_BYTES:
            abort(413)
        eventlet.sleep(0)
        service.turn.acquire()
        g.has_turn = True
        service.attend()

    @app.teardown_request
    def end_turn(_: BaseException | None) -> None:
        if g.pop("has_turn", False):
            service.turn.release()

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
        registry = CollectorRegistry()
        registry.register(Metrics(parts_of(service), flag("links"), flag("channels")))
        ProcessCollector(namespace="densecast", registry=registry)
        return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)

    @app.get("/health")
    def check_health() -> tuple[Json, int]:
        answer = health(parts_of(service))
        return answer, 200 if answer["status"] == "ok" else 503

    @app.get("/leader")
    def check_role() -> tuple[Json, int]:
        answer = {"role": service.role, "leader": service.leader}
        return answer, 200 if service.role == "leader" else 503

    return app
