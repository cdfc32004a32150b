"""The engine's time, and the part of it in which each switch could be seen.

Silence is evidence only while the controller could have heard something. So each switch has a clock
of its own, which stands still while the switch is away or stalled, and while the controller hangs.
The timeouts of members, routers and sources run on the clock of their switch. Ports need none,
since they count only the probes that could have been heard.
"""

from __future__ import annotations

LONGEST_PAUSE = 1.0
"""A controller that takes longer than this between two steps is not watching the network: it
hangs, or is so busy that what hosts say waits unread."""


class EngineClock:
    """`now` is the time of day, which the engine's caller sets."""

    def __init__(self, now: float) -> None:
        self.now = now
        self._paused = 0.0
        self._watching_until = now + LONGEST_PAUSE
        self._hidden_at: dict[int, float] = {}
        self._hidden_for: dict[int, float] = {}

    def advance(self, now: float) -> float:
        """Set the time. Returns the length of the pause from which the controller has woken."""
        pause = max(0.0, now - self.now - LONGEST_PAUSE)
        self._paused += max(0.0, now - max(self.now, self._watching_until))
        self.now = max(self.now, now)
        return pause

    def step(self) -> None:
        """Note that the controller is keeping up."""
        self._watching_until = self.now + LONGEST_PAUSE

    @property
    def awake(self) -> float:
        """The time, less the controller's own pauses."""
        return self.now - self._paused

    def seen(self, switch: int) -> float:
        """The time on a switch's own clock. Compare it only with other readings of that clock."""
        return self._hidden_at.get(switch, self.awake) - self._hidden_for.get(switch, 0.0)

    def is_hidden(self, switch: int) -> bool:
        return switch in self._hidden_at

    def hide(self, switch: int) -> None:
        """Stop a switch's clock."""
        self._hidden_at.setdefault(switch, self.awake)

    def show(self, switch: int) -> None:
        """Let a switch's clock run on from where it stopped."""
        if switch in self._hidden_at:
            hidden_for = self.awake - self._hidden_at.pop(switch)
            self._hidden_for[switch] = self._hidden_for.get(switch, 0.0) + hidden_for
