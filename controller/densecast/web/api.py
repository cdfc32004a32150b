"""The routes under /api/v1/. openapi.yaml describes them."""

from __future__ import annotations

from importlib import resources
from typing import Any

import yaml
from flask import Blueprint, Response, abort

from densecast.engine.membership.subscriptions import Wish
from densecast.inputs.errors import InputError
from densecast.network.links import Port
from densecast.service.service import Service
from densecast.views import listings, network
from densecast.views.controller import Json
from densecast.views.explanation import answer
from densecast.views.question import Question, Topic
from densecast.views.summary import summary
from densecast.web import history, orders, queries
from densecast.web.parts import parts_of
from densecast.web.queries import encoded, from_body, from_query
from densecast.web.writes import from_query_or_body, writing


def blueprint(service: Service) -> Blueprint:
    """Build the API's routes on a service."""
    api = Blueprint("api", __name__, url_prefix="/api/v1")
    history.add_routes(api, service)
    orders.add_routes(api, service)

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
        with writing(service) as engine:
            new = from_body(queries.NewRequest)
            vlan = engine.subscriptions.subscribe(Wish.of(new))
        return answer(parts_of(service), Question(new.host, (Topic(new.group),), vlan)), 201

    @api.delete("/requests")
    def end_request() -> tuple[str, int]:
        with writing(service) as engine:
            member = from_query_or_body(queries.EndOfRequest)
            if not engine.subscriptions.unsubscribe(member.host, member.group, member.vlan):
                abort(404, f"{member.host} has no request for {member.group} made through the API")
        return "", 204

    @api.put("/costs")
    def set_cost() -> tuple[str, int]:
        with writing(service) as engine:
            new = from_body(queries.NewCost)
            try:
                engine.set_cost(Port(engine.view.switch_called(new.switch), new.port), new.cost)
            except LookupError as error:
                abort(422, str(error))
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
