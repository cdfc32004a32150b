"""The routes under /api/v1/. openapi.yaml describes them."""

from __future__ import annotations

from importlib import resources
from typing import Any

import msgspec
import yaml
from flask import Blueprint, Response, abort, request

from densecast.inputs.errors import InputError
from densecast.service.service import Service
from densecast.views import listings, network
from densecast.views.controller import Json
from densecast.views.explanation import explain
from densecast.views.summary import summary
from densecast.web import queries, subscribing
from densecast.web.parts import parts_of
from densecast.web.queries import from_body, from_query


def blueprint(service: Service) -> Blueprint:
    """Build the API's routes on a service."""
    api = Blueprint("api", __name__, url_prefix="/api/v1")

    @api.get("/openapi.json")
    def description() -> Any:
        return yaml.safe_load(resources.files(__package__).joinpath("openapi.yaml").read_bytes())

    @api.get("/summary")
    def sum_up() -> Response:
        return _answer(summary(parts_of(service)))

    @api.get("/topology")
    def topology() -> Response:
        return _answer(network.topology(parts_of(service), queries.flag("brief")))

    @api.get("/channels")
    def channels() -> Response:
        query = from_query(queries.ChannelQuery)
        return _answer(listings.channels(parts_of(service), query.selection(), query.brief))

    @api.get("/requests")
    def requests() -> Response:
        query = from_query(queries.RequestQuery)
        return _answer(listings.requests(service.engine.view, query.selection()))

    @api.post("/requests")
    def make_request() -> tuple[Json, int]:
        new = from_body(queries.NewRequest)
        vlan = subscribing.subscribe(service.engine, new)
        service.flush()
        return explain(service.engine.view, new.host, new.group, vlan), 201

    @api.delete("/requests")
    def end_request() -> tuple[str, int]:
        read = from_query if request.args else from_body
        subscribing.unsubscribe(service.engine, read(queries.Member))
        service.flush()
        return "", 204

    @api.get("/explain")
    def explanation() -> Json:
        member = from_query(queries.Member)
        return explain(service.engine.view, member.host, member.group, member.vlan)

    @api.get("/decisions")
    def decisions() -> Response:
        query = from_query(queries.DecisionQuery)
        found = service.store.decisions(query.after, query.before, query.limit)
        return _answer(listings.decisions(service.engine.view, found, query.after))

    @api.post("/reload")
    def reload() -> Json:
        try:
            return {"needs_restart": service.reload()}
        except InputError as error:
            abort(422, f"{error}; the old settings stay")

    return api


def _answer(body: Json) -> Response:
    """Encode an answer that may be large, or hold parts that are encoded already."""
    return Response(msgspec.json.encode(body), content_type="application/json")
