"""The routes under /api/v1/. openapi.yaml describes them."""

from __future__ import annotations

from importlib import resources
from operator import attrgetter
from typing import Any

import msgspec
import yaml
from flask import Blueprint, Response, abort, request

from densecast.engine.view import View
from densecast.inputs.errors import InputError
from densecast.ledger.events import ChannelId
from densecast.ledger.request import Request
from densecast.service.derived import EVERY
from densecast.service.service import Service
from densecast.views.explanation import explain
from densecast.web import network_views, queries, subscribing, views
from densecast.web.network_views import Json
from densecast.web.queries import from_body, from_query


def blueprint(service: Service) -> Blueprint:
    """Build the API's routes on a service."""
    api = Blueprint("api", __name__, url_prefix="/api/v1")
    view = service.engine.view

    @api.get("/openapi.json")
    def description() -> Any:
        return yaml.safe_load(resources.files(__package__).joinpath("openapi.yaml").read_bytes())

    @api.get("/summary")
    def summary() -> Response:
        return _answer(views.summary(service))

    @api.get("/topology")
    def topology() -> Response:
        return _answer(network_views.topology(service, queries.flag("brief")))

    @api.get("/channels")
    def channels() -> Response:
        query = from_query(queries.ChannelQuery)
        ranked = service.derived.get("channel", EVERY, _largest_first, service)
        found = _matching(ranked, query)
        page = found[query.offset : query.offset + query.limit]
        shown = [views.channel(service, view.ledger.channels[id], query.brief) for id in page]
        return _answer({"total": len(found), "channels": shown})

    @api.get("/requests")
    def requests() -> Response:
        query = from_query(queries.RequestQuery)
        found = sorted(_requests(view, query), key=attrgetter("arrived"), reverse=True)
        page = found[query.offset : query.offset + query.limit]
        return _answer({"total": len(found), "requests": [views.request(view, r) for r in page]})

    @api.post("/requests")
    def make_request() -> tuple[Json, int]:
        new = from_body(queries.NewRequest)
        vlan = subscribing.subscribe(service.engine, new)
        service.flush()
        return explain(view, new.host, new.group, vlan), 201

    @api.delete("/requests")
    def end_request() -> tuple[str, int]:
        read = from_query if request.args else from_body
        subscribing.unsubscribe(service.engine, read(queries.Member))
        service.flush()
        return "", 204

    @api.get("/explain")
    def explanation() -> Json:
        member = from_query(queries.Member)
        return explain(view, member.host, member.group, member.vlan)

    @api.get("/decisions")
    def decisions() -> Response:
        query = from_query(queries.DecisionQuery)
        found = service.store.decisions(query.after, query.before, query.limit)
        shown = [views.decision(view, id, decision) for id, decision in found]
        return _answer({"decisions": shown, "next": found[-1][0] if found else query.after or 0})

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


def _largest_first(service: Service) -> list[ChannelId]:
    ranked = sorted(views.roster(service).channels, key=lambda channel: -len(channel.requests))
    return [channel.id for channel in ranked]


def _matching(ids: list[ChannelId], query: queries.ChannelPage) -> list[ChannelId]:
    group, source, vlan = query.group, query.source, query.vlan
    if group:
        ids = [id for id in ids if id.group == group]
    if source:
        ids = [id for id in ids if id.source == source]
    return ids if vlan is None else [id for id in ids if id.vlan == vlan]


def _requests(view: View, query: queries.RequestQuery) -> list[Request]:
    channels = view.ledger.channels
    found = [r for id in _matching(list(channels), query) for r in channels[id].requests.values()]
    if status := query.status:
        found = [entry for entry in found if entry.status == status]
    if host := query.host:
        # A host that joined by MLD is found by any of its IPv6 addresses.
        aliases = {(a, known.port) for known in view.hosts_using(host) for a in known.addresses6}
        aliases = aliases if ":" in host else set()
        found = [r for r in found if r.receiver.host == host or r.receiver in aliases]
    return found
