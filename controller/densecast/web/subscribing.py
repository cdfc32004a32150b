"""Making and ending requests through the API."""

from __future__ import annotations

from flask import abort

from densecast.engine.engine import Engine
from densecast.engine.membership.subscriptions import Denied, Wish
from densecast.web.queries import EndOfRequest, NewRequest

_STATUS = {"unknown": 422, "forbidden": 403, "limit": 429}


def subscribe(engine: Engine, new: NewRequest) -> int:
    """Join a host to a group and return its VLAN, or answer with the reason why not."""
    try:
        return engine.subscriptions.subscribe(Wish.of(new))
    except Denied as denied:
        abort(_STATUS[denied.why], str(denied))


def unsubscribe(engine: Engine, member: EndOfRequest) -> None:
    """End a host's posted requests for a group, in one VLAN or in all, or answer 404."""
    if not engine.subscriptions.unsubscribe(member.host, member.group, member.vlan):
        abort(404, f"{member.host} has no request for {member.group} made through the API")
