"""A mirror of our entries in one switch, and the messages that turn them into what is wanted."""

from __future__ import annotations

from collections import Counter
from collections.abc import (
    Callable,
    Collection,
    Container,
    Hashable,
    Iterable,
    Iterator,
    Mapping,
    Sequence,
)
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from typing import NamedTuple

from densecast.openflow.entries import Entry, Flow, Key, PartKey, parts_used
from densecast.openflow.session import Session
from densecast.openflow.wire import changes
from densecast.openflow.wire.errors import Error

Owner = Hashable
"""What some entries are there for: a channel, by its number; a host; a bypass; or `BASE`."""

BASE = "base"


class Refusal(NamedTuple):
    """A change that a switch refused. It still holds `before` under that key, if anything."""

    owner: Owner
    entry: Entry
    before: Entry | None
    error: Error


@dataclass
class Refusals:
    """What a switch refused of one batch. The owners in `shrunk` also had flows deleted."""

    writes: list[Refusal] = field(default_factory=list)
    shrunk: set[Owner] = field(default_factory=set)


class Mirror:
    """`entries` is what the switch holds of ours, once it has acted on all that was sent.

    Several owners can use one group or meter, which is deleted when the last lets go of it, and
    `on_deleted` is then told. `on_stuck` hears of each deletion that the switch refuses. The keys
    in `reserved` are somebody else's, so the switch is sent nothing about them.
    """

    def __init__(
        self,
        session: Session,
        on_deleted: Callable[[PartKey], None],
        on_stuck: Callable[[Owner, Entry, str], None],
    ) -> None:
        self.entries: dict[Key, Entry] = {}
        self.owned: dict[Owner, tuple[Entry, ...]] = {}
        self.unconfirmed: set[Owner] = set()
        self.reserved: Container[Key] = ()
        self.keeps_cookies = True
        self._session = session
        self._on_deleted = on_deleted
        self._on_stuck = on_stuck
        self._users: Counter[Key] = Counter()

    @property
    def flow_count(self) -> int:
        return len(self.entries) - len(self._users.keys() & self.entries.keys())

    def adopt(self, owner: Owner, entries: Collection[Entry]) -> None:
        """Note that the switch holds these entries, and keep them for an owner."""
        self.entries.update({entry.key: entry for entry in entries})
        self.owned[owner] = (*self.owned.get(owner, ()), *entries)
        self._users.update([entry.key for entry in entries if not isinstance(entry, Flow)])

    def apply(
        self,
        wanted: Mapping[Owner, Iterable[Entry]],
        patience: float,
        then: Callable[[Refusals], None],
        break_first: bool = False,
    ) -> None:
        """Make each owner's entries these, and call back once the switch has confirmed that.

        Old flows go after the new have come, unless they are to `break_first`. An owner must have
        no other batch unconfirmed.
        """
        writes: dict[Key, tuple[Owner, Entry]] = {}
        claimed: dict[Key, Entry] = {}
        given_up: list[tuple[Owner, Entry]] = []
        for owner, entries in wanted.items():
            given_up += [(owner, old) for old in self.owned.pop(owner, ())]
            claimed |= self._claim(owner, entries, writes)
        old_parts = [(owner, old) for owner, old in given_up if not isinstance(old, Flow)]
        old_flows = [
            (owner, old)
            for owner, old in given_up
            if old.key not in claimed and isinstance(old, Flow) and self.entries.get(old.key) == old
        ]
        refusals = Refusals(shrunk=set() if break_first else {owner for owner, _ in old_flows})
        if break_first and old_flows:
            self._delete(old_flows)
            self._session.barrier()
        for number, stage in enumerate(stages(writes.values(), BASE in wanted and bool(old_flows))):
            if number:
                self._session.barrier()
            for owner, entry in stage:
                self.write(owner, entry, refusals.writes.append)
        if old_flows and not break_first:
            if writes:
                self._session.barrier()
            self._delete(old_flows)

        def confirmed() -> None:
            self.unconfirmed.difference_update(wanted)
            # Deleting a group or meter deletes the flows that use it, so these waited until now.
            self._release(old_parts)
            then(refusals)

        if writes or old_flows:
            self.unconfirmed.update(wanted)
            self._session.confirm(confirmed, patience)
        else:
            confirmed()

    def write(self, owner: Owner, entry: Entry, on_refused: Callable[[Refusal], None]) -> None:
        """Add or replace one entry that an owner already has, or has just claimed."""
        before, self.entries[entry.key] = self.entries.get(entry.key), entry

        def refused(error: Error) -> None:
            refusal = Refusal(owner, entry, before, error)
            self._take_back(refusal)
            on_refused(refusal)

        if entry.key not in self.reserved:
            self._session.send(changes.write(entry, exists=before is not None), refused)

    def _claim(
        self, owner: Owner, entries: Iterable[Entry], writes: dict[Key, tuple[Owner, Entry]]
    ) -> dict[Key, Entry]:
        """Give an owner these entries, and add those that the switch lacks to `writes`."""
        claimed = {entry.key: entry for entry in entries}
        for key, entry in claimed.items():
            if (held := self.entries.get(key)) == entry:
                claimed[key] = held
            else:
                writes[key] = owner, entry
            if not isinstance(entry, Flow):
                self._users[key] += 1
        if claimed:
            self.owned[owner] = tuple(claimed.values())
        return claimed

    def _take_back(self, refusal: Refusal) -> None:
        """Undo a refused write. An old flow that stays keeps the groups and meter that it uses."""
        owner, entry, before, _ = refusal
        if self.entries.get(entry.key) is not entry:
            return
        if before is None:
            del self.entries[entry.key]
            return
        self.entries[entry.key] = before
        if used := [
            self.entries[k] for k in parts_used([before], self.entries) if k in self.entries
        ]:
            self.adopt(owner, used)
        if isinstance(before, Flow):
            self.adopt(owner, [before])

    def _release(self, parts: Iterable[tuple[Owner, Entry]]) -> None:
        """Let go of groups and meters, and delete those that nobody uses any more."""
        unused = []
        for owner, part in parts:
            self._users[part.key] -= 1
            if not self._users[part.key]:
                del self._users[part.key]
                unused += [(owner, self.entries[part.key])] if part.key in self.entries else []
        for stage in reversed(list(stages(unused, rebuilding=False))):
            self._delete(stage)
            self._session.barrier()

    def _delete(self, entries: Iterable[tuple[Owner, Entry]]) -> None:
        for owner, entry in entries:
            key = entry.key
            if self.entries.pop(key, None) and key not in self.reserved:
                stuck = partial(self._stuck, owner, entry)
                self._session.send(changes.delete(entry, self.keeps_cookies), stuck)
            if isinstance(key, PartKey):
                self._on_deleted(key)

    def _stuck(self, owner: Owner, entry: Entry, error: Error) -> None:
        self._on_stuck(owner, entry, error.name)


def stages(
    writes: Collection[tuple[Owner, Entry]], rebuilding: bool
) -> Iterator[Sequence[tuple[Owner, Entry]]]:
    """Divide writes into stages, within each of which a switch may take them in any order.

    Groups and meters precede what uses them. When `rebuilding` tables that are in use, a flow also
    comes after the later tables that it leads to, and after its exceptions in its own.
    """
    flows = [(owner, entry) for owner, entry in writes if isinstance(entry, Flow)]
    if len(flows) < len(writes):
        parts = [(owner, entry) for owner, entry in writes if not isinstance(entry, Flow)]
        yield from filter(None, ([w for w in parts if bool(w[1].parts) == uses] for uses in (0, 1)))
    if rebuilding:
        flows.sort(key=_place, reverse=True)
        yield from (list(stage) for _, stage in groupby(flows, _place))
    elif flows:
        yield flows


def _place(write: tuple[Owner, Flow]) -> tuple[int, int]:
    return write[1].key.table, write[1].key.priority
