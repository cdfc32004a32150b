"""One switch's tables: our entries and other people's, and what follows from its refusals."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping, Set
from typing import NamedTuple

from densecast.openflow.entries import Effects, Entry, Flow, Group, Key, Meter, PartKey, kind_of
from densecast.openflow.pipeline.abilities import ESSENTIAL, ROOM
from densecast.openflow.pipeline.cookies import MARK, is_channels
from densecast.openflow.pipeline.tables import DESTINATIONS, OTHER_PUNT, PUNT
from densecast.openflow.session import Session
from densecast.openflow.sync.foreign import Foreign, Removed
from densecast.openflow.sync.mirror import BASE, Mirror, Owner, Refusal
from densecast.openflow.sync.survey import UNLISTED, Inventory, SwitchSurvey
from densecast.openflow.wire.errors import Cause

LEFTOVER, STUCK = "leftover", "stuck"
"""The owners of what a switch held of ours when it connected, and of what it will not delete."""


class Receipt(NamedTuple):
    """A confirmed batch. Owners in `retry` were refused something, and may do better at once.

    The others that were refused something are in `refused`, and in `full` too if for lack of room.
    If the switch has `learned` a limit, its base and hosts should be made anew.
    """

    retry: Set[Owner] = frozenset()
    refused: Set[Owner] = frozenset()
    full: Set[Owner] = frozenset()
    learned: bool = False


ACCEPTED = Receipt()


class Tables:
    """Holds a switch's pipeline, the mirror of our entries, and the foreign ones.

    `troubles` has sentences about the switch that its pipeline does not know of. `note` logs
    a sentence about it, and `save` keeps foreign entries so that they can be put back.
    """

    def __init__(
        self,
        session: Session,
        survey: SwitchSurvey,
        foreign_entries: str | None,
        note: Callable[[int, str, bool], None],
        save: Callable[[Iterable[Removed]], None],
    ) -> None:
        self.session = session
        self.pipeline = survey.pipeline
        self.mirror = Mirror(session, self.pipeline.forget, self.keep_stuck)
        self.foreign = Foreign(session, foreign_entries)
        self.mirror.reserved = self.foreign.kept
        self.troubles: dict[str, None] = {}
        self._note, self._save = note, save
        self.pipeline.inherited = ours = survey.contents.ours()
        self.mirror.adopt(LEFTOVER, ours.values())
        for key in ours:
            if isinstance(key, PartKey):
                self.pipeline.ids(key.kind).inherited.add(key.id)
        self.take_stock(survey.contents, ours)
        if not self.pipeline.abilities.obstacle:  # Our own flows may replace some of them.
            save(self.foreign.saved(self.foreign.entries()))

    def note(self, text: str, once: bool = True) -> None:
        self._note(self.session.connection.id, text, once)

    @property
    def lists_flows(self) -> bool:
        return UNLISTED.format("flow") not in self.troubles

    def set_trouble(self, sentence: str, holds: bool = True) -> None:
        if holds:
            self.troubles[sentence] = None
        else:
            self.troubles.pop(sentence, None)

    def take_stock(self, contents: Inventory, ours: Mapping[Key, Entry]) -> None:
        """Note which of a switch's entries are other people's, and which kinds it did not list."""
        self.foreign.update(contents.without(ours.keys()))
        self.set_trouble("does not delete some foreign entries; they stay", self.foreign.stuck)
        for kind in self.pipeline.kinds:
            self.set_trouble(UNLISTED.format(kind), kind not in contents.kinds)
            if kind != "flow" and kind in contents.kinds:
                parts = [key for key in self.foreign.records if isinstance(key, PartKey)]
                self.pipeline.ids(kind).others = {key.id for key in parts if key.kind == kind}

    def remove_foreign(self) -> list[Entry]:
        """Log, save and delete the foreign entries that are not to be kept, and return them."""
        if len(self.foreign.records) == len(self.foreign.kept):
            return []
        removed = list(self.foreign.saved(self.foreign.untouched()))
        self._save(removed)
        for saved in removed:
            self.note(f"had a foreign entry, now removed and saved: {saved.text}", once=False)
        for key in (self.foreign.records.keys() - self.foreign.kept) & self.mirror.entries.keys():
            del self.foreign.records[key]  # One of ours replaces it.
        deleted = self.foreign.remove(self.mirror.keeps_cookies)
        for entry in deleted:
            if isinstance(entry.key, PartKey):
                self.pipeline.forget(entry.key)
        return deleted

    def apply(
        self,
        wanted: Mapping[Owner, Iterable[Entry]],
        patience: float,
        then: Callable[[Receipt], None],
        break_first: Container[Owner] = (),
    ) -> None:
        """Make each owner's entries these, and call back with what the switch made of that."""

        def confirmed(refusals: list[Refusal], shrunk: bool) -> None:
            then(self._judge(refusals, shrunk) if refusals else ACCEPTED)

        self.mirror.apply(wanted, patience, confirmed, break_first)

    def withdraw(self, patience: float) -> None:
        """Delete all our entries."""
        self.mirror.apply(dict.fromkeys(self.mirror.owned, ()), patience, lambda *_: None)

    def retune(self, parts: Iterable[Meter | Group], on_refused: Callable[[], None]) -> None:
        """Change meters or groups that are installed, ahead of whatever is sent next."""

        def refused(refusal: Refusal) -> None:
            self._adapt(refusal)
            on_refused()

        changed = [part for part in parts if self.mirror.entries.get(part.key, part) != part]
        for part in changed:
            self.mirror.write(BASE, part, refused)
        if changed:
            self.session.barrier()

    def _judge(self, refusals: list[Refusal], shrunk: bool) -> Receipt:
        """Learn what can be learned from a batch's refusals, and say what each owner should do.

        A table that was full may have room, if it has `shrunk` since.
        """
        parts = {r.entry.key: r for r in refusals if not isinstance(r.entry, Flow)}
        retry, flows = {refusal.owner for refusal in parts.values()}, []
        for refusal in parts.values():
            if parts.keys().isdisjoint(refusal.entry.parts):  # Or else the fault is another's.
                self._adapt(refusal)
        for refusal in refusals:
            if any(key in parts or key not in self.mirror.entries for key in refusal.entry.parts):
                retry.add(refusal.owner)
            elif isinstance(refusal.entry, Flow):
                flows.append((refusal.entry, refusal))
        learned, refused, full = self._learn(flows), set(), set()
        for flow, (owner, _, _, error) in flows:
            if shrunk or not self.pipeline.abilities.allows(flow.key, flow.effects):
                retry.add(owner)
                continue
            refused.add(owner)
            if error.cause is Cause.FULL:
                full.add(owner)
                if flow.key.table >= DESTINATIONS and self.pipeline.carries_stamps:
                    self.pipeline.abilities.lacking.add(ROOM)  # The stamps' flows make way.
                    learned = True
            self.note(f"refused a flow for table {flow.key.table} ({error.name})")
        return Receipt(retry=retry, refused=refused - retry, full=full - retry, learned=learned)

    def _learn(self, refused: list[tuple[Flow, Refusal]]) -> bool:
        """Find what the switch lacks. True if that explains any of the refused flows.

        The base shows much at once, so any error but a full table counts there. Elsewhere the error
        must say that something is not supported, and cannot make the switch unusable.
        """
        in_base = [f for f, r in refused if r.owner == BASE and r.error.cause is not Cause.FULL]
        unsupported = [f for f, r in refused if r.error.cause is Cause.UNSUPPORTED]
        if not (in_base or unsupported):
            return False
        abilities = self.pipeline.abilities
        held = [entry for entry in self.mirror.entries.values() if isinstance(entry, Flow)]
        abilities.learn([flow for flow in in_base if flow in unsupported], held, spared=frozenset())
        abilities.learn([*(in_base if held else ()), *unsupported], held, spared=ESSENTIAL)
        learned = not all(abilities.allows(flow.key, flow.effects) for flow, _ in refused)
        if learned:
            self.pipeline.groups.refused.clear()
        return learned

    def _adapt(self, refusal: Refusal) -> None:
        _, part, before, error = refusal
        assert not isinstance(part, Flow)
        kind = kind_of(part.key)
        accepted = [entry for key, entry in self.mirror.entries.items() if kind_of(key) == kind]
        if not self.pipeline.adapt(part, error.cause, before is not None, accepted):
            self.note(f"refused a {kind} ({error.name}); doing without it")

    def keep_stuck(self, owner: Owner, entry: Entry, how: str) -> None:
        """Keep an entry that the switch will not delete.

        The flow of a channel or a host is made to do what a miss would: ask the controller.
        """
        self.set_trouble(f"refuses to delete entries ({how}); they stay in its tables")
        if entry.key in self.mirror.entries:
            return
        if isinstance(entry, Flow) and (is_channels(entry) or owner not in (BASE, LEFTOVER)):
            punt = Effects(goto=PUNT) if entry.key.table < PUNT else Effects(OTHER_PUNT.actions)
            entry = Flow(entry.key, MARK, punt)
            self.mirror.write(STUCK, entry, lambda _: None)
            self.session.barrier()
        self.mirror.adopt(STUCK, [entry])
        if isinstance(entry.key, PartKey):
            self.pipeline.ids(entry.key.kind).inherited.add(entry.key.id)
