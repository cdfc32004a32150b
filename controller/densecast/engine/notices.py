"""What the operator is told: lines for the log, and counts of what was refused."""

from __future__ import annotations

from collections import Counter

from densecast.engine.output import Output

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
    "sources_per_record",
    "switch_error",
    "wrong_port",
    "wrong_vlan",
)
"""Every reason for a refusal. They are metric labels, so all are known from the start."""


class Notices:
    def __init__(self, output: Output) -> None:
        self.dropped: Counter[str] = Counter()
        self._output = output
        self._said: set[str] = set()

    def note(self, text: str) -> None:
        self._output.notes.append(text)

    def note_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.note(text)

    def drop(self, reason: str) -> None:
        """Count a refusal, for one of `REASONS`."""
        assert reason in REASONS, reason
        self.dropped[reason] += 1
