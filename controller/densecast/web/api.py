"""The routes under /api/v1/. openapi.yaml describes them."""

from __future__ import annotations

from importlib import resources
from typing import Any

import yaml
from flask import Blueprint, Response, abort, make_response, request

from densecast.engine.membership.subscriptions import Denied, Wish
from densecast.inputs.errors import InputError
from densecast.network.links import Port
from densecast.service.service import Service
from densecast.views import listings, network
from densecast.views.controller import Json
from densecast.views.explanation import answer
from densecast.views.question import Question, Topic
from densecast.views.summary import summary
from densecast.web import history, queries
from densecast.web.parts import parts_of
from densecast.web.queries import encoded, from_body, from_query

_STATUS_OF_DENIAL = {"unknown": 422, "forbidden": 403, "limit": 429}


def blueprint(service: Service) -> Blueprint:
    """Build the API's routes on a service."""
    api = Blueprint("api", __name__, url_prefix="/api/v1")
    history.add_routes(api, service)

    @api.get("/openapi.json")
    def description() -> Any:
        return yaml.safe_load(resources.files(__package__).joinpath("openapi.yaml").read_bytes())

    @api.get("/summary")
    def sum_up() -> Response:
        return encoded(summary(parts_of(service)))

    @api.get("/topology")
    def topology() -> Response:
        return encoded(network.topology(parts_of(service), queries.flag("brief")))

    @api.get("/channels")
    def channels() -> Response:
        query = from_query(queries.ChannelQuery)
        return encoded(listings.channels(parts_of(service), query.selection(), query.brief))

    @api.get("/members")
    def members() -> Response:
        query = from_query(queries.MemberQuery)
        return encoded(listings.members(service.engine.view, query.selection()))

    @api.get("/requests")
    def requests() -> Response:
        query = from_query(queries.RequestQuery)
        return encoded(listings.requests(parts_of(service), query.selection()))

    @api.post("/requests")
    def make_request() -> tuple[Json, int]:
        _insist_on_leading(service)
        new = from_body(queries.NewRequest)
        try:
            vlan = service.engine.subscriptions.subscribe(Wish.of(new))
        except Denied as denied:
            abort(_STATUS_OF_DENIAL[denied.why], str(denied))
        _save(service)
        return answer(parts_of(service), Question(new.host, (Topic(new.group),), vlan)), 201

    @api.delete("/requests")
    def end_request() -> tuple[str, int]:
        _insist_on_leading(service)
        member = (from_query if request.args else from_body)(queries.EndOfRequest)
        if not service.engine.subscriptions.unsubscribe(member.host, member.group, member.vlan):
            abort(404, f"{member.host} has no request for {member.group} made through the API")
        _save(service)
        return "", 204

    @api.put("/costs")
    def set_cost() -> tuple[str, int]:
        _insist_on_leading(service)
        new = from_body(queries.NewCost)
        try:
            switch = service.engine.view.switch_called(new.switch)
            service.engine.set_cost(Port(switch, new.port), new.cost)
        except LookupError as error:
            abort(422, str(error))
        _save(service)
        return "", 204

    @api.get("/explain")
    def explanation() -> Json:
        question = from_query(queries.ExplainQuery).question(service.engine.view)
        return answer(parts_of(service), question)

    @api.get("/search")
    def search() -> Json:
        query = from_query(queries.SearchQuery)
        return listings.search(service.engine.view, query.q, query.limit)

    @api.post("/reload")
    def reload() -> Json:
        try:
            return {"needs_restart": service.reload()}
        except InputError as error:
            abort(422, f"{error}; the old settings stay")

    return api


def _save(service: Service) -> None:
    """Save a write and carry it out. The controller may find that it no longer leads."""
    service.flush()
    _insist_on_leading(service)


def _insist_on_leading(service: Service) -> None:
    """On a standby, answer 503 and say who leads."""
    parts = parts_of(service)
    if parts.role != "leader":
        cause = f"this controller is a standby, and takes no writes; {parts.who_leads}"
        abort(make_response({"error": cause, "leader": parts.leader}, 503))
