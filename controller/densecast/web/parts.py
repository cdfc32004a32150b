"""Gives the views the parts of a service that they read."""

from __future__ import annotations

from densecast.service.service import Service
from densecast.views.controller import Controller, Score
from densecast.views.words import TimeOfDay


def parts_of(service: Service) -> Controller:
    """The parts as they are now. Call it for each request, since a change of role replaces them."""
    scores, now = service.scoreboard, service.engine.now
    return Controller(
        view=service.engine.view,
        fabric=service.fabric,
        derived=service.derived,
        clock=TimeOfDay(now, service.clock.time_of_day),
        shadows=[Score(each.policy, each.running, each.totals) for each in scores.shadows],
        revenue_history=scores.samples,
        verdicts=service.verdicts,
        store_failure=service.failure,
        store_failing_since=service.failing_since or now,
        role=service.role,
        role_since=service.role_since,
        leader=service.leader,
        standby_reason=service.standby_reason,
        connected=service.roles.switches,
        contested=service.roles.contested,
        leaderless_since=service.leaderless_since,
        reload_failed_at=service.reload_failed_at,
        differs_from_leader=service.differs_from_leader,
    )
