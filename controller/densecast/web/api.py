"""The routes under /api/v1/. openapi.yaml describes them."""

from __future__ import annotations

import heapq
import json
from collections.abc import Iterable
from importlib import resources
from ipaddress import IPv4Address
from typing import Annotated, Any, Literal, Optional

import yaml
from flask import Blueprint, abort, request
from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from densecast.config import PortNumber
from densecast.engine.explanation import explain
from densecast.engine.members import Subscription
from densecast.inputs.errors import InputError, quoted
from densecast.inputs.schema import GroupAddress, Model, Revenue, Section, first_problem
from densecast.ledger.events import ChannelId, Receiver
from densecast.network.links import Port
from densecast.service.service import Service
from densecast.web import views
from densecast.web.views import Json

Address = Annotated[str, AfterValidator(lambda text: str(IPv4Address(text)))]
Position = Annotated[int, Field(ge=0, lt=2**62)]


class Page(Section):
    limit: Annotated[int, Field(ge=1, le=1000)] = 100


class ChannelQuery(Page):
    offset: Position = 0
    group: Optional[GroupAddress] = None
    source: Optional[Address] = None


class RequestQuery(ChannelQuery):
    host: Optional[Address] = None
    status: Optional[Literal["admitted", "waiting", "refused", "interrupted"]] = None


class DecisionQuery(Page):
    after: Optional[Position] = None
    before: Optional[Position] = None


class Member(Section):
    host: Address
    group: GroupAddress


class NewRequest(Member):
    revenue: Revenue
    source: Optional[Address] = None
    switch: Optional[Annotated[str, BeforeValidator(str)]] = None
    port: Optional[PortNumber] = None


def blueprint(service: Service) -> Blueprint:
    api = Blueprint("api", __name__, url_prefix="/api/v1")
    engine = service.engine

    def channels_for(query: ChannelQuery) -> list[Any]:
        return [
            channel
            for id, channel in engine.ledger.channels.items()
            if query.group in (None, id.group) and query.source in (None, id.source)
        ]

    @api.get("/openapi.json")
    def description() -> Any:
        return yaml.safe_load(resources.files(__package__).joinpath("openapi.yaml").read_bytes())

    @api.get("/summary")
    def summary() -> Json:
        return views.summary(service)

    @api.get("/topology")
    def topology() -> Json:
        return views.topology(service)

    @api.get("/channels")
    def channels() -> Json:
        query = _parsed(ChannelQuery, request.args.to_dict())
        found = channels_for(query)
        page = _page(found, query, lambda channel: (-len(channel.requests), channel.id))
        return {"total": len(found), "channels": [views.channel(engine, c) for c in page]}

    @api.get("/requests")
    def requests() -> Json:
        query = _parsed(RequestQuery, request.args.to_dict())
        found = [
            entry
            for channel in channels_for(query)
            for entry in channel.requests.values()
            if query.host in (None, entry.receiver.host) and query.status in (None, entry.status)
        ]
        page = _page(found, query, lambda entry: -entry.arrived)
        return {"total": len(found), "requests": [views.request(engine, r) for r in page]}

    @api.post("/requests")
    def make_request() -> tuple[Json, int]:
        new = _parsed(NewRequest, _body())
        receiver = Receiver(new.host, _port_of(service, new))
        sources = [source.channel for source in engine.sources.by_group.get((new.group, 0), ())]
        named = [ChannelId(new.source, new.group)] if new.source else sources
        if named and not any(engine.members.may_join(channel, receiver) for channel in named):
            abort(403, f"the configuration does not allow {new.host} to join {new.group} there")
        subscription = Subscription(receiver, new.group, new.source, new.revenue)
        if not engine.members.subscribe(subscription):
            abort(429, f"{new.host} has reached limits.groups_per_host")
        service.flush()
        return explain(engine, new.host, new.group), 201

    @api.delete("/requests")
    def end_request() -> tuple[str, int]:
        member = _parsed(Member, request.args.to_dict() or _body())
        if not engine.members.unsubscribe(member.host, member.group):
            abort(404, f"{member.host} has no request for {member.group} made through the API")
        service.flush()
        return "", 204

    @api.get("/explain")
    def explanation() -> Json:
        member = _parsed(Member, request.args.to_dict())
        return explain(engine, member.host, member.group)

    @api.get("/decisions")
    def decisions() -> Json:
        query = _parsed(DecisionQuery, request.args.to_dict())
        found = service.store.decisions(query.after, query.before, query.limit)
        return {
            "decisions": [views.decision(engine, id, decision) for id, decision in found],
            "next": found[-1][0] if found else query.after or 0,
        }

    @api.post("/reload")
    def reload() -> Json:
        try:
            return {"needs_restart": service.reload()}
        except InputError as error:
            abort(422, f"{error}; the old settings stay")

    return api


def _page(found: Iterable[Any], query: ChannelQuery, order: Any) -> list[Any]:
    return heapq.nsmallest(query.offset + query.limit, found, key=order)[query.offset :]


def _body() -> Any:
    try:
        return json.loads(request.get_data())
    except (ValueError, RecursionError) as error:
        abort(400, f"the body is not JSON: {error}")


def _parsed(model: type[Model], values: Any) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        location, cause = first_problem(error)
        abort(400, f"{location[0]}: {cause}" if location else cause)


def _port_of(service: Service, new: NewRequest) -> Port:
    engine = service.engine
    if new.switch is None and new.port is None:
        host = engine.hosts.find(new.host)
        return host.port if host else abort(422, f"{new.host} is not known; give switch and port")
    if new.switch is None or new.port is None:
        abort(400, "give switch and port together")
    for switch in engine.discovery.switches:
        named = new.switch in (service.engine.settings.name(switch), str(switch))
        if named and new.port in engine.discovery.ports(switch, "edge"):
            return Port(switch, new.port)
    return abort(422, f"switch {quoted(new.switch)} has no port {new.port} that faces hosts")
