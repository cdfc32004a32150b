"""The routes that read what the controller has done."""

from __future__ import annotations

from typing import Optional

from flask import Blueprint, Response, abort

from densecast.service.service import Service
from densecast.store.database import DatabaseError
from densecast.views import listings
from densecast.web.queries import Page, Position, encoded, from_query


class DecisionQuery(Page):
    after: Optional[Position] = None
    before: Optional[Position] = None


def add_routes(api: Blueprint, service: Service) -> None:
    @api.get("/decisions")
    def decisions() -> Response:
        query = from_query(DecisionQuery)
        try:
            found = service.decisions(query.after, query.before, query.limit)
        except DatabaseError as error:
            abort(503, f"the log cannot be read: {error}")
        return encoded(listings.decisions(service.engine.view, found, query.after))
