"""Gives the views the parts of a service that they read."""

from __future__ import annotations

from densecast.service.service import Service
from densecast.views.controller import Controller, Score


def parts_of(service: Service) -> Controller:
    """The parts as they are now. Call it for each request, since a change of role replaces them."""
    scores = service.scoreboard
    return Controller(
        view=service.engine.view,
        fabric=service.fabric,
        derived=service.derived,
        started=service.started,
        shadows=[Score(each.policy, each.running, each.totals) for each in scores.shadows],
        revenue_history=scores.samples,
        verdicts=service.verdicts,
        store_failure=service.store.failure,
    )
