"""Reading what a switch can do and what it holds. Nothing here changes the switch."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import NamedTuple

from densecast.openflow.entries import Entry, Flow, Group, Key, Meter, parts_used
from densecast.openflow.pipeline.cookies import ours_among
from densecast.openflow.pipeline.pipeline import Pipeline
from densecast.openflow.session import Session
from densecast.openflow.wire import features
from densecast.openflow.wire.dumps import DUMPS
from densecast.openflow.wire.questions import UNREADABLE

UNLISTED = "does not list its {}s in a form that can be read; changes by others there go unseen"

Records = dict[str, list[bytes]]
"""A switch's dumps by the kind of entry, without any that it refused."""


class Inventory:
    """All the entries of a switch, each with the record that it was read from.

    `kinds` has the kinds of entry whose dumps were given and made sense.
    """

    def __init__(self, dumps: Records) -> None:
        self.entries: dict[Key, Entry] = {}
        self.records: dict[Key, bytes] = {}
        self.kinds: set[str] = set()
        for kind, records in dumps.items():
            try:
                entries = list(map(DUMPS[kind].read, records))
            except UNREADABLE:
                continue
            keys = [entry.key for entry in entries]
            self.entries.update(zip(keys, entries))
            self.records.update(zip(keys, records))
            self.kinds.add(kind)

    @property
    def flows(self) -> list[Flow]:
        return [entry for entry in self.entries.values() if isinstance(entry, Flow)]

    def ours(self) -> dict[Key, Entry]:
        """Our flows, and the groups and meters that they use and no other flow does."""
        flows = self.flows
        ours: dict[Key, Entry] = {flow.key: flow for flow in ours_among(flows)}
        theirs = parts_used([flow for flow in flows if flow.key not in ours], self.entries)
        for key in set(parts_used(ours.values(), self.entries)).difference(theirs):
            # A part that a flow uses exists, even if the switch will not list it.
            unread = Group(key.id, (), unknown=True) if key.kind == "group" else Meter(key.id, 0, 0)
            if key in self.entries or key.kind not in self.kinds:
                ours[key] = self.entries.get(key, unread)
        return ours

    def without(self, keys: Collection[Key]) -> dict[Key, bytes]:
        """The records of all the other entries."""
        return {key: record for key, record in self.records.items() if key not in keys}


class SwitchSurvey(NamedTuple):
    pipeline: Pipeline
    contents: Inventory


def survey(session: Session, patience: float, then: Callable[[SwitchSurvey], None]) -> None:
    """Ask a switch what it can do and what it holds, and call back once it has answered."""
    groups, meters = features.GroupFeatures(), features.MeterFeatures()
    dumps: Records = {}

    def take_groups(answer: features.GroupFeatures | None) -> None:
        nonlocal groups
        groups = answer or groups

    def take_meters(answer: features.MeterFeatures | None) -> None:
        nonlocal meters
        meters = answer or meters

    def finish() -> None:
        tables = session.connection.n_tables
        then(SwitchSurvey(Pipeline(tables, groups, meters), Inventory(dumps)))

    session.ask(features.GROUP_FEATURES, take_groups)
    session.ask(features.METER_FEATURES, take_meters)
    ask_for_dumps(session, DUMPS, lambda _: None, dumps)
    session.confirm(finish, patience)


def ask_for_dumps(
    session: Session, kinds: Iterable[str], then: Callable[[Records], None], dumps: Records
) -> None:
    """Fill `dumps` with those of some kinds, and call back once each is given or refused."""
    awaited = set(kinds)

    def take(kind: str, records: list[bytes] | None) -> None:
        if records is not None:
            dumps[kind] = records
        awaited.remove(kind)
        if not awaited:
            then(dumps)

    for kind in sorted(awaited):
        session.ask(DUMPS[kind].question, partial(take, kind), fenced=True)
