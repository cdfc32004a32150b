"""Sends probes, and hands each one that returns to the part that it is for."""

from __future__ import annotations

import math

from densecast.engine.clock import EngineClock
from densecast.engine.notices import Notices
from densecast.engine.output import Frame
from densecast.engine.settings import Settings
from densecast.engine.topology.bridges import Bridges
from densecast.network.delays import Delays
from densecast.network.links import Port
from densecast.network.probes import CONTROL_PORT, Probe, probe_frame, read_probe
from densecast.network.probing import Prober

ECHO_SECONDS = 2.0
"""An older echo is ignored, since a host may have replayed it. The newest echo over a known link
always counts, since a busy controller reads those late."""


class Probes:
    """Probes show the roles of `ports`, the `bridges` on links, and the `delays` of cables."""

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        frames: list[Frame],
        ports: Prober,
        bridges: Bridges,
        key: bytes,
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._frames, self._ports, self._key = frames, ports, key
        self.bridges = bridges
        self.delays = Delays()
        self._last_echoes: dict[Port, float] = {}

    def send(self) -> None:
        """Send the probes that are due."""
        self._frames += map(Frame._make, self._ports.take_frames(self._key, self._clock.now))

    def time_channel(self, switch: int) -> None:
        """Have a switch hand a probe straight back."""
        frame = probe_frame(self._key, Probe(Port(switch, CONTROL_PORT), self._clock.now))
        self._frames.append(Frame(switch, (CONTROL_PORT,), frame))

    def hear(self, port: Port, frame: bytes) -> None:
        """Take an LLDP frame, which should be one of this controller's probes."""
        probe, now = read_probe(self._key, frame), self._clock.now
        if probe is None:
            self._notices.drop("foreign_probe", port)
        elif probe.kind == "unbridged":
            self.bridges.hear(probe, port)
        elif probe.kind == "echo":
            if probe.port.switch == port.switch:
                self._hear_echo(port, frame[:6], sent=probe.time)
        elif port.number == CONTROL_PORT:
            self.delays.time_channel(port.switch, now - probe.time)
        elif not self._ports.hear(probe, port, now):
            self._notices.drop("replayed_probe", port)
        elif self._ports.joins(probe.port, port):
            revised = self.delays.time_cable(probe.port, port, now - probe.time)
            self._report_delay(probe.port, port, revised)

    def _hear_echo(self, port: Port, reply: bytes, sent: float) -> None:
        now, state = self._clock.now, self._ports.state(port)
        if state and state.linked and sent > self._last_echoes.get(port, -math.inf):
            self._last_echoes[port] = sent
            if peer := self._ports.resting_peer(port):
                self._report_delay(port, peer, self.delays.time_echo(port, peer, now - sent))
        elif now - sent > ECHO_SECONDS:
            return
        self._ports.hear_echo(port, reply, now)

    def _report_delay(self, tail: Port, head: Port, revised: bool) -> None:
        """Have the ledger told of a cable's `revised` delay, if admission depends on it."""
        if revised and self._settings.weighs_delay:
            self._ports.review((tail.switch, head.switch))
