"""What the operator is told: lines for the log, and what was refused and why."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple, Optional

from densecast.engine.clock import EngineClock
from densecast.network.links import Port

REASONS = (
    "barrier_timeout",
    "channels",
    "channels_per_port",
    "duplicate_datapath_id",
    "duplicate_source",
    "foreign_probe",
    "groups_per_host",
    "hosts_per_port",
    "malformed",
    "moving_host",
    "packet_ins_per_port",
    "receiver_not_allowed",
    "replayed_probe",
    "sender_not_allowed",
    "source_required",
    "sources_per_record",
    "switch_error",
    "wrong_port",
    "wrong_vlan",
)
"""Every reason for a refusal. They are metric labels, so all are known from the start."""


MOST_REMEMBERED = 256
"""How many different drops are remembered for each reason, so that none crowds out another."""


class Drop(NamedTuple):
    """Why something was refused, and what is known of it. `host` is the address that sent it."""

    reason: str
    port: Optional[Port] = None
    host: Optional[str] = None
    group: Optional[str] = None
    vlan: Optional[int] = None


class Notices:
    """Gathers `notes`. `dropped` counts refusals by reason, and `recent` has the latest ones."""

    def __init__(self, clock: EngineClock) -> None:
        self.dropped: Counter[str] = Counter()
        self.recent: dict[str, dict[Drop, float]] = {reason: {} for reason in REASONS}
        self.notes: list[str] = []
        self._clock = clock
        self._said: set[str] = set()

    def note(self, text: str) -> None:
        self.notes.append(text)

    def note_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.note(text)

    def drop(
        self,
        reason: str,
        port: Port | None = None,
        host: str | None = None,
        group: str | None = None,
        vlan: int | None = None,
    ) -> None:
        """Count and remember a refusal, for one of `REASONS`."""
        recent, drop = self.recent[reason], Drop(reason, port, host, group, vlan)
        self.dropped[reason] += 1
        recent.pop(drop, None)
        recent[drop] = self._clock.now
        if len(recent) > MOST_REMEMBERED:
            del recent[next(iter(recent))]
