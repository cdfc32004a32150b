"""What the engine's parts share: the settings, the ledger, and the output being gathered."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from densecast.config import Config
from densecast.engine.tariffs import Tariffs
from densecast.ledger.events import Event
from densecast.ledger.ledger import Changes, Ledger


class Frame(NamedTuple):
    switch: int
    ports: tuple[int, ...]
    data: bytes


@dataclass
class Output:
    """Work for the outside world. Switches, channel numbers and records name what is stale."""

    frames: list[Frame] = field(default_factory=list)
    poll: bool = False
    switches: set[int] = field(default_factory=set)
    channels: set[int] = field(default_factory=set)
    records: set[tuple[str, Any]] = field(default_factory=set)
    events: list[Event] = field(default_factory=list)
    changes: Changes = field(default_factory=Changes)
    notes: list[str] = field(default_factory=list)


class Context:
    def __init__(self, config: Config, ledger: Ledger, now: float) -> None:
        self.ledger = ledger
        self.network = ledger.network
        self.now = max(now, self.ledger.now)
        self.output = Output()
        self.dropped: Counter[str] = Counter()
        self._noted: set[str] = set()
        self.configure(config)

    def configure(self, config: Config) -> None:
        self.config = config
        self.tariffs = Tariffs(config)
        self.port_capacities = {(p.switch, p.port): p.capacity for p in config.links.ports}
        self._names = {entry.switch: entry.name for entry in config.switches}

    def name(self, switch: int) -> str:
        return self._names.get(switch) or f"s{switch}"

    def book(self, event: Event) -> None:
        self.ledger.apply(event)
        self.output.events.append(event)

    def note_once(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            self.output.notes.append(text)

    def drop(self, reason: str) -> None:
        """Count a refusal. Reasons are a fixed set, since they become metric labels."""
        self.dropped[reason] += 1
