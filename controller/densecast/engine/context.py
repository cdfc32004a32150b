"""What all the engine's parts share: the time, the settings, the ledger and the output."""

from __future__ import annotations

from densecast.config import Config
from densecast.engine.clock import EngineClock
from densecast.engine.notices import Notices
from densecast.engine.output import Output
from densecast.engine.settings import Settings
from densecast.ledger.events import Event
from densecast.ledger.ledger import Ledger
from densecast.network.lans import Lans


class Context:
    """One engine's time, settings, ledger and output, and the LANs that its topology finds."""

    def __init__(self, config: Config, ledger: Ledger, now: float) -> None:
        self.clock = EngineClock(max(now, ledger.now))
        self.settings = Settings(config)
        self.ledger = ledger
        self.lans = Lans()
        self.output = Output()
        self.notices = Notices(self.clock, self.output)

    def submit(self, event: Event) -> None:
        """Give the ledger an event, and keep it for the recording."""
        self.ledger.apply(event)
        self.output.events.append(event)


class Part:
    """A part of the engine. It reads the ledger's channels and links, and submits events to it."""

    def __init__(self, context: Context) -> None:
        self._clock = context.clock
        self._settings = context.settings
        self._channels = context.ledger.channels
        self._network = context.ledger.network
        self._lans = context.lans
        self._submit = context.submit
        self._output = context.output
        self._notices = context.notices
