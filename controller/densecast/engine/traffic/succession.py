"""Passing a stream's room to another source of its group, such as a backup encoder."""

from __future__ import annotations

from densecast.engine.clock import EngineClock
from densecast.engine.output import Submit
from densecast.engine.traffic.activity import IDLE_SECONDS
from densecast.engine.traffic.sources import Source, SourceTable, VlanGroup
from densecast.ledger.events import Join, Leave, Reoffer, Tick
from densecast.ledger.request import Request, dearest_first


class Succession:
    """Watches the sources that have an *heir*, and makes each idle as soon as it has stopped.

    An heir is another source of the group that lacks room for one of the first one's viewers, or
    that is too new to tell from chatter.
    """

    def __init__(self, clock: EngineClock, submit: Submit, sources: SourceTable) -> None:
        self._clock, self._submit, self._sources = clock, submit, sources
        self._changed: set[VlanGroup] = set()
        self._watched: dict[VlanGroup, list[Source]] = {}

    def note_change(self, group: VlanGroup) -> None:
        """Note that a channel of a group has changed."""
        self._changed.add(group)

    def watched(self) -> list[Source]:
        return [source for sources in self._watched.values() for source in sources]

    def step(self) -> None:
        for group in sorted(self._changed.union(self._watched)):
            self._watched.pop(group, None)
            if len(ids := self._sources.channels_of(group)) > 1:
                self._review(group, [self._sources.by_channel[id] for id in ids])
        self._changed.clear()

    def _review(self, group: VlanGroup, sources: list[Source]) -> None:
        activities, silent = self._sources.activity, self._sources.silent
        live = [source for source in sources if source.channel not in silent]
        has_newcomer = any(
            activities[source.number].age < IDLE_SECONDS and source.channel in silent
            for source in sources
        )
        unserved = [
            request
            for source in (live if len(live) > 1 else ())
            for request in self._sources.booked(source).requests.values()
            if request.status != "admitted"
        ]
        for source in live:
            viewers = self._sources.booked(source).requests
            heirs = [r for r in unserved if r.receiver in viewers and viewers[r.receiver].promised]
            heirs = [request for request in heirs if request.channel != source.channel]
            if not (heirs or (has_newcomer and viewers)):
                continue
            if activities[source.number].is_seen_stopped or activities[source.number].is_unplugged:
                self._pass_room(source, [request for request in heirs if not request.promised])
                return
            self._watched.setdefault(group, []).append(source)

    def _pass_room(self, source: Source, waiting: list[Request]) -> None:
        """Make a source idle, and offer these requests its room before any others."""
        now = self._clock.now
        self._sources.activity[source.number].given_up_at = now
        self._sources.set_rate(source, self._sources.booked(source).rate_bps, idle=True)
        for each in sorted(waiting, key=dearest_first):
            if each.status == "waiting":
                self._submit(Reoffer(now, each.channel, each.receiver))
            else:  # Its refusal was final, so only a new request can have the room.
                self._submit(Leave(now, each.channel, each.receiver))
                self._submit(Join(now, each.channel, each.receiver, each.revenue, each.priority))
        self._submit(Tick(now))
