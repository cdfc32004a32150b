"""When to ask a switch again for what it refused."""

from __future__ import annotations

from densecast.openflow.sync.mirror import Owner

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 5.0, 20.0


class Retries:
    """The pause before an owner's next attempt at a switch doubles with each refusal."""

    def __init__(self) -> None:
        self.pending: dict[tuple[Owner, int], float] = {}
        self._pauses: dict[tuple[Owner, int], float] = {}
        self._displacers: set[tuple[Owner, int]] = set()

    def add(self, owner: Owner, switch: int, now: float) -> None:
        pause = self._pauses.get((owner, switch), FIRST_PAUSE_SECONDS)
        self.pending[owner, switch] = now + pause
        self._pauses[owner, switch] = min(2 * pause, LONGEST_PAUSE_SECONDS)
        self._displacers.discard((owner, switch))

    def may_displace(self, owner: Owner, switch: int) -> bool:
        """Whether other flows may be taken out for an owner. That is tried once in each attempt."""
        first_time = (owner, switch) not in self._displacers
        self._displacers.add((owner, switch))
        return first_time

    def due(self, now: float) -> list[tuple[Owner, int]]:
        """Take the attempts that are due."""
        due = [key for key, time in self.pending.items() if time <= now]
        for key in due:
            del self.pending[key]
        return due

    def succeeded(self, owner: Owner, switch: int) -> None:
        if self._pauses or self._displacers:
            self.pending.pop((owner, switch), None)
            self._pauses.pop((owner, switch), None)
            self._displacers.discard((owner, switch))

    def forget(self, switch: int) -> None:
        for owner, at in [*self._pauses, *self._displacers]:
            if at == switch:
                self.succeeded(owner, switch)
