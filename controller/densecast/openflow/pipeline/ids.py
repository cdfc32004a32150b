"""The ids of one switch's groups, or of its meters."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Generic, TypeVar

from densecast.openflow.wire.errors import Cause

HIGHEST = 0xDC5700
"""Ids count down from here, or from the switch's own limit. Other programs count up from 1."""

Name = TypeVar("Name", bound=Hashable)


class Ids(Generic[Name]):
    """Gives each name an id that nothing else in the switch has.

    A name says what a group or meter is for. `others` has the ids of other people's entries, and
    `inherited` those of ours that were found in the switch and have no name yet.
    """

    def __init__(self, most: int) -> None:
        self.most = most
        self.by_name: dict[Name, int] = {}
        self.names: dict[int, Name] = {}
        self.others: set[int] = set()
        self.inherited: set[int] = set()
        self.refused: set[Name] = set()
        self._order = range(min(most, HIGHEST), 0, -1)
        self._given = 0
        self._freed: list[int] = []

    def take(self, name: Name, inherited: int | None = None, share: float = 1) -> int | None:
        """The id of a name, or None if it can have none.

        A new name gets the `inherited` id if that is free, and otherwise a new one, but only
        while less than a `share` of all the ids are in use.
        """
        if name in self.refused:
            return None
        if name not in self.by_name:
            if inherited in self.inherited:
                self.inherited.remove(inherited)
                id: int | None = inherited
            else:
                id = self._next() if self.has_room(share) else None
            if id is None:
                return None
            self.by_name[name], self.names[id] = id, name
        return self.by_name[name]

    def has_room(self, share: float = 1) -> bool:
        return len(self.names) + len(self.others) + len(self.inherited) < int(share * self.most)

    def release(self, id: int) -> None:
        """Free the id of an entry that is not in the switch, or no longer."""
        self.inherited.discard(id)
        self.others.discard(id)
        if id in self.names:
            del self.by_name[self.names.pop(id)]
        if id in self._order[: self._given]:
            self._freed.append(id)

    def step_aside(self, id: int, cause: Cause, any_accepted: bool) -> bool:
        """Avoid an id that the switch has refused. False if another would fare no better."""
        if cause is Cause.ID_TAKEN:
            self.release(id)
            self.others.add(id)
            return True
        too_high = cause is Cause.BAD_ID or (cause is Cause.FULL and not any_accepted)
        if too_high and self._order.step < 0:
            self._order, self._given, self._freed = self._order[::-1], 0, []
        if too_high and id not in self._order[: self._given]:
            self.release(id)
            return True
        return False

    def refuse(self, id: int) -> None:
        """Stop giving ids to the name that has this one."""
        if id in self.names:
            self.refused.add(self.names[id])

    def _next(self) -> int | None:
        while self._freed or self._given < len(self._order):
            if self._freed:
                id = self._freed.pop()
            else:
                id, self._given = self._order[self._given], self._given + 1
            if not (id in self.names or id in self.others or id in self.inherited):
                return id
        return None
