"""Adds up what each stage of a channel's policy did with the revenue that it was offered."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from densecast.ledger.events import ChannelId
from densecast.ledger.reading import LedgerView
from densecast.ledger.view import Changes


class StageFlows:
    """At a request's first offer, a stage divides its revenue into `paid` and `live`, or `dead`.

    What is live goes on to the next stage. `resurrected` is the dead revenue that a stage has used
    to pay for links, at any offer.
    """

    def __init__(self, ledger: LedgerView) -> None:
        self._channels = ledger.channels
        self._flows: dict[ChannelId, list[defaultdict[str, float]]] = {}

    def observe(self, changes: Changes) -> None:
        for decision in changes.decisions:
            channel = self._channels.get(decision.channel) if decision.stages else None
            if channel is None or not channel.judge.pools:
                continue
            flows = self._flows.setdefault(channel.id, [])
            flows += [defaultdict(float) for _ in range(channel.judge.stage_count - len(flows))]
            left = decision.revenue if decision.cause == "join" else 0.0
            for flow, stage in zip(flows, decision.stages):
                paid = min(left, max(0.0, stage.price or 0.0)) if stage.accepted else 0.0
                left -= paid
                flow["paid"] += paid
                flow["resurrected"] += stage.resurrected
                flow["live" if stage.accepted else "dead"] += left

    def described(self) -> dict[str, Any]:
        """The flows of the channel in which most revenue was resurrected, or else died."""

        def turnover(id: ChannelId) -> list[float]:
            return [sum(flow[kind] for flow in self._flows[id]) for kind in ("resurrected", "dead")]

        id = max(self._flows, key=turnover, default=None)
        if id is None or not any(turnover(id)):
            return {}
        kinds = "paid", "live", "dead", "resurrected"
        flows = [{kind: flow[kind] for kind in kinds} for flow in self._flows[id]]
        return {"group": id.group, "stages": flows}
