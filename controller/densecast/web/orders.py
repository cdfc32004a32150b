"""The routes by which the operator drains a part, and blocks or admits a viewer."""

from __future__ import annotations

from typing import Annotated, Optional

from flask import Blueprint, abort
from pydantic import BaseModel, BeforeValidator

from densecast.config import Address
from densecast.engine.view import View
from densecast.inputs.identifiers import PortNumber
from densecast.inputs.schema import Section
from densecast.service.service import Service
from densecast.views import orders
from densecast.views.controller import Json
from densecast.views.narration import part_words
from densecast.views.question import read_topics
from densecast.web.parts import parts_of
from densecast.web.queries import Text, from_body
from densecast.web.writes import from_query_or_body, writing

_UNSAVED = "The state cannot be saved now. If this controller stops first, give the order again."


class DrainedPart(BaseModel, extra="forbid"):
    """A switch by its name or datapath id or, with a `port`, the cable there."""

    switch: Annotated[str, BeforeValidator(str)]
    port: Optional[PortNumber] = None


class NewDrain(DrainedPart):
    dry_run: bool = False
    force: bool = False


class BlockedHost(Section):
    host: Address
    group: Optional[Text] = None


class NewAdmission(Section):
    host: Address
    group: Text


def add_routes(api: Blueprint, service: Service) -> None:
    def done(answer: Json) -> Json:
        """The answer to an order that was carried out, with a warning if it is not saved."""
        if service.failure:
            answer["text"].append(_UNSAVED)
        return answer

    @api.get("/drains")
    def drains() -> Json:
        return {"drains": orders.drains(parts_of(service))}

    @api.put("/drains")
    def drain() -> tuple[Json, int]:
        with writing(service) as engine:
            new = from_body(NewDrain)
            part = engine.maintenance.part_called(new.switch, new.port)
            service.expect_pause()
            forecast = engine.maintenance.forecast(part)
            is_refused = bool(forecast.cut_off) and not new.force
            if is_done := not (is_refused or new.dry_run):
                engine.maintenance.set_drain(part, True)
        answer = orders.forecast(engine.view, part, forecast, is_done)
        if is_refused and not new.dry_run:
            return {**answer, "error": "viewers would be cut off, so nothing was changed"}, 409
        return done(answer) if is_done else answer, 200

    @api.delete("/drains")
    def undrain() -> Json:
        with writing(service) as engine:
            named = from_query_or_body(DrainedPart)
            part = engine.maintenance.part_called(named.switch, named.port)
            words = part_words(part, engine.view.name)
            if part not in engine.view.drained:
                abort(422, f"{words} is not drained")
            engine.maintenance.set_drain(part, False)
        return done({"text": [f"Streams may use {words} again."]})

    @api.get("/blocks")
    def blocks() -> Json:
        return {"blocks": orders.blocks(parts_of(service))}

    @api.put("/blocks")
    def block() -> Json:
        with writing(service) as engine:
            new = from_body(BlockedHost)
            group = None if new.group is None else _group_called(engine.view, new.group)
            ended = engine.viewers.block(new.host, group)
        return done(orders.blocked(engine.view, new.host, group, ended))

    @api.delete("/blocks")
    def unblock() -> Json:
        with writing(service) as engine:
            named = from_query_or_body(BlockedHost)
            group = None if named.group is None else _group_called(engine.view, named.group)
            engine.viewers.unblock(named.host, group)
        what = f" from {group}" if group else ""
        return done({"text": [f"{named.host} is no longer blocked{what}."]})

    @api.post("/admissions")
    def admit() -> Json:
        with writing(service) as engine:
            new = from_body(NewAdmission)
            group = _group_called(engine.view, new.group)
            requests, displaced = engine.viewers.admit(new.host, group)
        return done(orders.admitted(engine.view, requests, displaced))


def _group_called(view: View, text: str) -> str:
    """The one group that an address, a name or a URL stands for, or an answer of 400."""
    try:
        groups = sorted({topic.group for topic in read_topics(view, text)})
    except ValueError as error:
        abort(400, f"group: {error}")
    if len(groups) > 1:
        abort(400, f"group: that name stands for several, such as {groups[0]}; give an address")
    return groups[0]
