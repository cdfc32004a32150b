"""What every route that writes has in common."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from flask import abort, make_response, request

from densecast.engine.engine import Engine
from densecast.engine.membership.subscriptions import Denied
from densecast.inputs.schema import Model
from densecast.service.service import Service
from densecast.web.parts import parts_of
from densecast.web.queries import from_body, from_query

_STATUS_OF_DENIAL = {"unknown": 422, "forbidden": 403, "limit": 429, "conflict": 409}


@contextmanager
def writing(service: Service) -> Iterator[Engine]:
    """Give the leader's engine, and then save and carry out what the block has done to it.

    A standby answers 503, and so does a leader that finds on saving that it leads no more.
    """
    _insist_on_leading(service)
    try:
        yield service.engine
    except Denied as denied:
        abort(_STATUS_OF_DENIAL[denied.why], str(denied))
    service.flush()
    _insist_on_leading(service)


def from_query_or_body(model: type[Model]) -> Model:
    """Read what a DELETE names. Clients differ in where they can put it."""
    return (from_query if request.args else from_body)(model)


def _insist_on_leading(service: Service) -> None:
    """On a standby, answer 503 and say who leads."""
    parts = parts_of(service)
    if parts.role != "leader":
        cause = f"this controller is a standby, and takes no writes; {parts.who_leads}"
        abort(make_response({"error": cause, "leader": parts.leader}, 503))
