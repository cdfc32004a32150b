"""A mirror of our entries in one switch, and the messages that turn them into what is wanted."""

from __future__ import annotations

from collections import Counter
from collections.abc import (
    Callable,
    Collection,
    Container,
    Hashable,
    Iterable,
    Mapping,
)
from functools import partial
from typing import NamedTuple

from densecast.openflow.entries import Entry, Flow, Group, Key, PartKey, parts_used
from densecast.openflow.session import Session
from densecast.openflow.wire import changes
from densecast.openflow.wire.errors import Cause, Error

Owner = Hashable
"""What some entries are there for: a channel, by its number; a host; a bypass; or `BASE`."""

BASE = "base"


class BypassEnd(NamedTuple):
    """The owner of the flow that takes a channel off a bypass. The channel can do without it."""

    number: int


class Refusal(NamedTuple):
    """A change that a switch refused. It still holds `before` under that key, if anything."""

    owner: Owner
    entry: Entry
    before: Entry | None
    error: Error


_Change = tuple[Owner, Entry]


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
        held = {entry.key: entry for entry in self.owned.get(owner, ())}
        adopted = {entry.key: entry for entry in entries}
        self.entries |= adopted
        self.owned[owner] = tuple((held | adopted).values())
        self._users.update([key for key in adopted.keys() - held if isinstance(key, PartKey)])

    def apply(
        self,
        wanted: Mapping[Owner, Iterable[Entry]],
        patience: float,
        then: Callable[[list[Refusal], bool], None],
        break_first: Container[Owner] = (),
    ) -> None:
        """Make each owner's entries these, and call back once the switch has confirmed that.

        Old flows go after the new have come, unless their owner is to `break_first`. `then` gets
        what was refused, and whether old flows went only after that. An owner must have no other
        batch unconfirmed.
        """
        session = self._session
        writes: dict[Key, _Change] = {}
        refusals: list[Refusal] = []
        old_flows: list[_Change] = []
        old_parts: list[_Change] = []
        for owner, entries in wanted.items():
            for old in self._claim(owner, entries, writes):
                (old_flows if isinstance(old, Flow) else old_parts).append((owner, old))
        if old_flows:  # One may have passed to another owner, or be about to.
            kept = {entry.key for owner in wanted for entry in self.owned.get(owner, ())}
            old_flows = [(o, f) for o, f in old_flows if f.key not in kept and self._holds(f)]
        rebuilding = bool(old_flows) and BASE in wanted
        last = [old for old in old_flows if old[0] not in break_first]
        if first := [old for old in old_flows if old[0] in break_first]:
            self._delete(first)
            session.barrier()
        for number, stage in enumerate(stages(writes.values(), rebuilding)):
            if number:
                session.barrier()
            for owner, entry in stage:
                self.write(owner, entry, refusals.append)
        if last:
            if writes:
                session.barrier()
            self._delete(last)

        def confirmed() -> None:
            self.unconfirmed.difference_update(wanted)
            if old_parts:  # Deleting one deletes the flows that use it, so it waited until now.
                self._release(old_parts)
            then(refusals, bool(last))

        if writes or old_flows:
            self.unconfirmed.update(wanted)
            session.confirm(confirmed, patience)
        else:
            confirmed()

    def write(self, owner: Owner, entry: Entry, on_refused: Callable[[Refusal], None]) -> None:
        """Add or replace one entry that an owner already has, or has just claimed."""
        key = entry.key
        before, self.entries[key] = self.entries.get(key), entry
        if key not in self.reserved:
            refused = partial(self._refused, on_refused, owner, entry, before)
            self._session.send(changes.write(entry, before is not None), refused)

    def _refused(
        self,
        on_refused: Callable[[Refusal], None],
        owner: Owner,
        entry: Entry,
        before: Entry | None,
        error: Error,
    ) -> None:
        if error.cause is Cause.GONE and not isinstance(entry, Flow):
            return  # Somebody has deleted it, and the audit puts it back as it is now wanted.
        refusal = Refusal(owner, entry, before, error)
        self._take_back(refusal)
        on_refused(refusal)

    def _holds(self, entry: Entry) -> bool:
        return self.entries.get(entry.key) == entry

    def _claim(
        self, owner: Owner, entries: Iterable[Entry], writes: dict[Key, _Change]
    ) -> Iterable[Entry]:
        """Give an owner these entries, and return those that it had and no longer has.

        Those that the switch lacks are added to `writes`.
        """
        had: dict[Key, Entry] = {}
        for entry in self.owned.pop(owner, ()):
            had[entry.key] = entry
        claimed: dict[Key, Entry] = {}
        for entry in entries:
            if (key := entry.key) in claimed:
                continue
            if (held := self.entries.get(key)) == entry:
                claimed[key] = held
            else:
                claimed[key], writes[key] = entry, (owner, entry)
            if had.pop(key, None) is None and isinstance(key, PartKey):
                self._users[key] += 1
        if claimed:
            self.owned[owner] = tuple(claimed.values())
        return had.values()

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

    def _release(self, parts: Iterable[_Change]) -> None:
        """Let go of groups and meters, and delete those that nobody uses any more."""
        unused = []
        for owner, part in parts:
            self._users[part.key] -= 1
            if not self._users[part.key]:
                del self._users[part.key]
                unused += [(owner, self.entries[part.key])] if part.key in self.entries else []
        for stage in reversed(stages(unused, rebuilding=False)):
            self._delete(stage)
            self._session.barrier()

    def _delete(self, entries: Iterable[_Change]) -> None:
        for owner, entry in entries:
            key = entry.key
            if self.entries.pop(key, None) and key not in self.reserved:
                stuck = partial(self._stuck, owner, entry)
                self._session.send(changes.delete(entry, self.keeps_cookies), stuck)
            if isinstance(key, PartKey):
                self._on_deleted(key)

    def _stuck(self, owner: Owner, entry: Entry, error: Error) -> None:
        self._on_stuck(owner, entry, error.name)


def stages(writes: Collection[_Change], rebuilding: bool) -> list[list[_Change]]:
    """Divide writes into stages, within each of which a switch may take them in any order.

    Groups and meters precede what uses them. When `rebuilding` tables that are in use, a flow also
    comes after the later tables that it leads to, and after its exceptions in its own.
    Otherwise the ends of bypasses come last, so that a table's last room goes to a channel.
    """
    if len(writes) == 1:
        return [list(writes)]
    by_rank: dict[tuple[int, ...], list[_Change]] = {}
    for write in writes:
        entry = write[1]
        if not isinstance(entry, Flow):
            rank: tuple[int, ...] = 0, isinstance(entry, Group) and bool(entry.parts)
        elif rebuilding:
            rank = 1, -entry.key.table, -entry.key.priority
        else:
            rank = 1, isinstance(write[0], BypassEnd)
        by_rank.setdefault(rank, []).append(write)
    return list(map(by_rank.__getitem__, sorted(by_rank)))
