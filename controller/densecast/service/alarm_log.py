"""Writing a line in the log when an alarm starts, and another when it ends."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

from densecast.views.alarms import SEVERITIES, Alarm, alarms
from densecast.views.controller import Controller

log = logging.getLogger("densecast")

CONNECTING_SECONDS = 10.0
"""The time that switches get to connect to a controller that has just started or taken over,
before their absence is logged. They try again every 8 s at the slowest."""

_OF_ABSENT_SWITCHES = "no_switch", "switch_away", "standby_lacks_switch"

PARTS_FOR_A_SECOND = 500
"""Listing the alarms reads every switch and channel, and every link of a protected tree. It is
done once a second, or once in a second for each so many of those."""

_LEVELS = {"critical": logging.CRITICAL, "warning": logging.WARNING}


class AlarmLog:
    """Compares the alarms of the controller that `parts` gives with those at the last look."""

    def __init__(self, parts: Callable[[], Controller]) -> None:
        self._parts = parts
        self._raised: dict[tuple[str, str], Alarm] = {}
        self._due = -math.inf

    def step(self, now: float) -> None:
        """Look at the alarms if that is due, and log what has changed."""
        if now < self._due:
            return
        controller = self._parts()
        self._due = now + max(1.0, _size(controller) / PARTS_FOR_A_SECOND)
        before, self._raised = self._raised, {}
        is_early = now < controller.role_since + CONNECTING_SECONDS
        for alarm in alarms(controller):
            key = alarm.kind, alarm.subject
            if key in before or not (is_early and alarm.kind in _OF_ABSENT_SWITCHES):
                self._raised[key] = alarm
        for key, alarm in before.items():
            if key not in self._raised:
                log.log(_level(alarm), "alarm %s ended: %s", alarm.kind, alarm.subject)
        for key, alarm in self._raised.items():
            if key not in before:
                log.log(_level(alarm), "alarm %s started: %s", alarm.kind, alarm.text)


def _level(alarm: Alarm) -> int:
    return _LEVELS[SEVERITIES[alarm.kind]]


def _size(controller: Controller) -> int:
    channels = controller.view.ledger.channels
    protected = sum([len(channel.links) for channel in channels.values() if channel.protect])
    return len(controller.view.switches) + len(channels) + protected
