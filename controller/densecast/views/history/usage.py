"""The bill for a period: each stay with what it earned, and the links that kept viewers waiting."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import chain
from math import fsum, inf
from operator import attrgetter
from typing import Protocol

from densecast.engine.topology.hosts import Host
from densecast.engine.view import View
from densecast.ledger.records import LedgerRecord, RequestRecord
from densecast.store.archive import Archive
from densecast.views.controller import Json
from densecast.views.history.scope import Scope
from densecast.views.history.stays import Ends, LoggedStay, Register
from densecast.views.links import ends
from densecast.views.listings import identity

_REQUESTS = {"request": RequestRecord}


class Calendar(Protocol):
    """Converts between the engine's time and the time of day."""

    def time_of_day(self, moment: float) -> float: ...

    def engine_time(self, time_of_day: float) -> float: ...


def usage(archive: Archive, view: View, calendar: Calendar, scope: Scope, now: float) -> Json:
    """Draw up the bill. Running stays are counted up to `now`, or to a later event in the state.

    `view` only gives the names of switches and channels.
    """
    present = archive.records({"ledger": LedgerRecord, "host": Host, **_REQUESTS})
    (ledger,) = present["ledger"]
    now, day = max(now, ledger.now), calendar.time_of_day
    since = -inf if scope.since is None else calendar.engine_time(scope.since)
    until = inf if scope.until is None else calendar.engine_time(scope.until)

    stretches = archive.stretches()
    first = next(stretches)
    register = Register(first.ledger.rules.accounts, scope.matcher(present["host"]))
    kept_since, joins_before, notes = None, 0, []
    if archive.is_trimmed:
        kept_since, joins_before = first.ledger.now, first.ledger.settled.requests
        opening = archive.records(_REQUESTS, first.segment)["request"]
        register.agree_with([record.request for record in opening], kept_since)
    last_event = first.ledger.now
    for stretch in chain([first], stretches):
        if (accounts := stretch.ledger.rules.accounts) != register.accounts:
            register.change_accounts(accounts, last_event)
            if since < last_event < until:
                notes.append(
                    f"admission.accounts became {accounts} after {_date(day(last_event))}, so the"
                    " stays that were running then are listed once under each kind of accounts"
                )
        for decision in stretch.decisions:
            register.follow(decision)
        last_event = stretch.end
    register.agree_with([record.request for record in present["request"]], now)

    gaps = []
    if kept_since is not None and since < kept_since:
        gaps.append(
            f"limits.history has cut the period short: the stays that ended before"
            f" {_date(day(kept_since))} are no longer kept"
        )
    if register.counts["gaps"] or joins_before + register.counts["joins"] < ledger.settled.requests:
        gaps.append("the log lacks decisions that could not be saved, so some figures may be wrong")
    return {
        "since": scope.since,
        "until": day(now) if now < until else scope.until,
        "kept_since": None if kept_since is None else day(kept_since),
        "complete": not gaps,
        "warnings": gaps + notes,
        **_figures(view, day, register.stays, since, until),
    }


def _figures(
    view: View,
    day: Callable[[float], float],
    stays: Iterable[LoggedStay],
    since: float,
    until: float,
) -> Json:
    """List the stays that reach into a period, rank the links, and add both up."""
    name, channel_of = cache(view.name), cache(partial(identity, view))
    listed: list[Json] = []
    losses: dict[Ends, list[tuple[float, float]]] = defaultdict(list)
    for stay in sorted(stays, key=attrgetter("start")):
        if stay.start >= until or (stay.start < since and stay.end <= since):
            continue
        request, portion = stay.request, stay.within(since, until)
        for link, seconds in portion.waited.items():
            losses[link].append((seconds, seconds * portion.loss_rate))
        listed.append(
            {
                "host": request.receiver.host,
                "switch": name(request.switch),
                "port": request.receiver.port.number,
                **channel_of(request.channel),
                "joined": day(stay.start),
                "left": day(stay.end) if stay.ended else None,
                "ended": stay.ended,
                "status": request.status,
                "revenue": request.revenue,
                "accounts": stay.accounts,
                "served_seconds": portion.served_seconds,
                "earned": portion.earned,
                "lost_revenue": fsum(portion.waited.values()) * portion.loss_rate,
            }
        )
    links = [
        {
            **ends(name, *link),
            "stays": len(lost),
            "waited_seconds": fsum([seconds for seconds, _ in lost]),
            "lost_revenue": fsum([revenue for _, revenue in lost]),
        }
        for link, lost in sorted(losses.items())
    ]
    links.sort(key=lambda link: -link["lost_revenue"])
    keys = ("served_seconds", "earned", "lost_revenue")
    return {key: fsum([stay[key] for stay in listed]) for key in keys} | {
        "stays": listed,
        "links": links,
    }


def _date(time_of_day: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(time_of_day))
