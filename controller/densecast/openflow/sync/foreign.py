"""Other people's entries in one switch: where they get in our way, and how to take them out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from densecast.openflow.entries import Entry, FlowKey, Key, kind_of, parts_used
from densecast.openflow.pipeline.tables import ADMIT, ALL_ADMITTED, RULES, UNKNOWN_VLAN
from densecast.openflow.session import Session
from densecast.openflow.sync.mirror import stages
from densecast.openflow.wire import changes
from densecast.openflow.wire.dumps import DUMPS
from densecast.openflow.wire.fidelity import flaw_of
from densecast.openflow.wire.notation import name_of, written

MOST_ATTEMPTS = 2
MOST_NAMED = 5

_IRREPLACEABLE = (
    "keeps foreign entries that could not be put back; "
    "set openflow.foreign_entries to remove to give them up"
)


class Removed(NamedTuple):
    """An entry that was taken out of a switch. `message` adds it again, and is in hexadecimal."""

    switch: int
    key: str
    text: str
    message: str


class Foreign:
    """One switch's entries that are not ours. `records` has them as it last listed them.

    `kept` has the keys of those that stay, under a `policy` of `openflow.foreign_entries`.
    """

    def __init__(self, session: Session, policy: str | None = None) -> None:
        self.records: dict[Key, bytes] = {}
        self.kept: set[Key] = set()
        self._policy = policy
        self._session = session
        self._attempts: Counter[Key] = Counter()

    @property
    def stuck(self) -> bool:
        """Whether the switch still holds an entry that it has been told often enough to delete."""
        return any(self._attempts[key] >= MOST_ATTEMPTS for key in self.records)

    def clauses(self, has_vlans: bool) -> list[str]:
        """What the operator should know of the entries that stay."""
        found = interference(self.records if self.stuck else self.kept, has_vlans)
        return [_IRREPLACEABLE, *found] if found and self.kept and not self._policy else found

    def entries(self) -> list[Entry]:
        """The entries that are to be removed."""
        return [_read(key, record) for key, record in self.records.items() if key not in self.kept]

    def update(self, records: dict[Key, bytes]) -> None:
        """Take a new listing."""
        self.records.clear()
        self.records.update(records)
        self.kept.clear()
        self.kept.update(kept_among(records, self._policy))
        self._attempts = Counter({key: self._attempts[key] for key in records})

    def saved(self, entries: Iterable[Entry]) -> Iterator[Removed]:
        """The records from which `detach` can add some of the entries again."""
        for entry in entries:
            addition = DUMPS[kind_of(entry.key)].addition(self.records[entry.key])
            yield Removed(
                switch=self._session.connection.id,
                key=name_of(entry.key),
                text=written(entry),
                message=addition.framed(0).hex(),
            )

    def untouched(self) -> list[Entry]:
        """The entries that the switch has not yet been told to delete."""
        return [entry for entry in self.entries() if not self._attempts[entry.key]]

    def remove(self, by_cookie: bool) -> list[Entry]:
        """Delete the entries, but for those that the switch has kept before, and return them."""
        doomed = [(None, e) for e in self.entries() if self._attempts[e.key] < MOST_ATTEMPTS]
        for stage in reversed(stages(doomed, rebuilding=False)):
            for _, entry in stage:
                self._session.send(changes.delete(entry, by_cookie), on_error=lambda _: None)
                self._attempts[entry.key] += 1
                del self.records[entry.key]
            self._session.barrier()
        return [entry for _, entry in doomed]


def kept_among(records: Mapping[Key, bytes], policy: str | None) -> Iterable[Key]:
    """The foreign entries that stay. With no policy, those are the ones that would be lost."""
    if policy:
        return records if policy == "keep" else ()
    lost = flaws(records)
    entries = {key: _read(key, record) for key, record in records.items()} if lost else {}
    # A flow goes with its group or its meter, so those stay too.
    used = parts_used([entries[key] for key in lost], entries)
    return [*lost, *filter(records.__contains__, used)]


def flaws(records: Mapping[Key, bytes]) -> dict[Key, str]:
    """The entries that could not be put back, each with the reason."""
    return {key: flaw for key, record in records.items() if (flaw := flaw_of(key, record))}


def _read(key: Key, record: bytes) -> Entry:
    return DUMPS[kind_of(key)].read(record)


def interference(keys: Iterable[Key], has_vlans: bool) -> list[str]:
    """Say where foreign flows can take traffic from ours, or ours hide them.

    Each table ends with a flow of ours that matches everything, so only the priority matters.
    """
    last = {rule.table: rule.priority for rule in RULES}
    last[ADMIT] = (UNKNOWN_VLAN if has_vlans else ALL_ADMITTED).priority
    flows = sorted(key for key in keys if isinstance(key, FlowKey) and key.table in last)
    above = [key for key in flows if key.priority >= last[key.table]]
    sentences = [
        f"has a foreign flow that can take traffic from densecast ({name_of(key)})"
        for key in above[:MOST_NAMED]
    ]
    if more := len(above[MOST_NAMED:]):
        sentences.append(f"has {more} more foreign flows that can take traffic from densecast")
    for table in sorted({key.table for key in flows if key.priority < last[key.table]}):
        sentences.append(
            f"has foreign flows in table {table} that no frame reaches, since their priority is "
            f"below {last[table]}"
        )
    return sentences
