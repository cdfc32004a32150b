"""Which ports face hosts and which face switches, learned from probes alone.

A new port listens, and carries nothing, until probes have had time to show a cable. A cable needs
a fresh probe in each direction. A port once seen to face a switch stays a trunk until it goes
down, so lost probes cannot open a loop.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Optional

from networkx.utils import UnionFind

from densecast.network.links import Port
from densecast.network.probes import Probe

LISTENING_STEPS = 3
MISSED_PROBES = 3
EDGE_PROBE_ROUNDS = 20
FRESH_SECONDS = 1.0
FORGET_SECONDS = 300.0
RECONNECT_SECONDS = 20.0
"""After a restart, switches get this long to come back. Open vSwitch waits up to 8 s."""


class PortDescription(NamedTuple):
    number: int
    mac: str
    name: str = ""
    up: bool = True
    speed_bps: int = 0


@dataclass
class PortState:
    description: PortDescription
    role: Literal["down", "listening", "edge", "trunk"] = "down"
    peer: Optional[Port] = None
    linked: bool = False
    floods: bool = False


@dataclass
class News:
    """Switches whose ports changed, ports that lost their hosts, and ports due a probe."""

    switches: set[int] = field(default_factory=set)
    unplugged: set[Port] = field(default_factory=set)
    probes: list[Port] = field(default_factory=list)


class Discovery:
    def __init__(
        self, now: float, has_hosts: Callable[[Port], bool], has_streams: Callable[[Port], bool]
    ) -> None:
        self.switches: dict[int, dict[int, PortState]] = {}
        self.offline_since: dict[int, float] = {}
        self.news = News()
        self._has_hosts = has_hosts
        self._has_streams = has_streams
        self._started = now
        self._rounds = 0
        self.listening: dict[Port, int] = {}
        self._heard: dict[Port, Probe] = {}
        self._missed: dict[Port, int] = {}
        self._receiving: set[Port] = set()

    def state(self, port: Port) -> PortState | None:
        return self.switches.get(port.switch, {}).get(port.number)

    def online(self, switch: int) -> bool:
        return switch in self.switches and switch not in self.offline_since

    def ports(self, switch: int, role: str) -> tuple[int, ...]:
        ports = self.switches.get(switch, {})
        return tuple(sorted(number for number, state in ports.items() if state.role == role))

    def restore(self, switch: int, ports: dict[int, PortState]) -> None:
        self.switches[switch] = ports
        self.offline_since[switch] = self._started

    def connect(self, switch: int, descriptions: list[PortDescription]) -> None:
        self.offline_since.pop(switch, None)
        ports = self.switches.setdefault(switch, {})
        for number in ports.keys() - {description.number for description in descriptions}:
            self.remove_port(Port(switch, number))
        for description in descriptions:
            self.describe_port(switch, description)
        self._touch(switch)

    def disconnect(self, switch: int, now: float) -> None:
        if self.online(switch):
            self.offline_since[switch] = now
            self._touch(switch)

    def describe_port(self, switch: int, description: PortDescription) -> None:
        port = Port(switch, description.number)
        state = self.switches[switch].setdefault(port.number, PortState(description))
        # Another address means another interface: a new network that reuses old numbers.
        if not description.up or description.mac != state.description.mac:
            self._unplug(port, state)
            state.role = "down"
        state.description = description
        if description.up and state.role in ("down", "listening"):
            state.role = "listening"
            self.listening[port] = LISTENING_STEPS
            self.news.probes.append(port)
        self.news.switches.add(switch)

    def remove_port(self, port: Port) -> None:
        if state := self.state(port):
            self._unplug(port, state)
            del self.switches[port.switch][port.number]

    def hear(self, probe: Probe, port: Port, now: float) -> bool:
        """Take a genuine probe that arrived at `port`. False if it must have been replayed."""
        here, there = self.state(port), self.state(probe.port)
        last = self._heard.get(port)
        if not here or not there or probe.port == port or "down" in (here.role, there.role):
            return False
        if last and last.port == probe.port and probe.time <= last.time:
            return False
        if here.peer != probe.port:
            # Two hosts can pass each other their probes, so two ports with hosts make no cable.
            relayed = self._has_hosts(port) and self._has_hosts(probe.port)
            if relayed or not 0 <= now - probe.time <= FRESH_SECONDS:
                return False
        self._heard[port] = probe
        self._missed.pop(port, None)
        if here.peer == probe.port and here.linked:
            return True
        back = self._heard.get(probe.port)
        if back and back.port == port and now - back.time <= FRESH_SECONDS:
            self._plug(port, probe.port)
        else:
            self.news.probes.append(port)
        return True

    def see_traffic(self, port: Port, arriving: bool) -> None:
        """Traffic proves a link as well as a probe does, and an overloaded link drops probes."""
        (self._receiving.add if arriving else self._receiving.discard)(port)

    def step(self) -> None:
        """Steps are counted, not timed, so a busy controller does not mistake its own delay."""
        for port, steps in list(self.listening.items()):
            state = self.switches[port.switch][port.number]
            if steps:
                self.listening[port] = steps - 1
                self.news.probes.append(port)
            else:
                del self.listening[port]
                state.role = "edge"
                self.news.switches.add(port.switch)

    def probe_round(self, now: float, behind: Container[int]) -> None:
        """A probe is not missed at a switch whose messages the controller is `behind` with."""
        self._rounds += 1
        for switch, since in list(self.offline_since.items()):
            if now - since > FORGET_SECONDS:
                self._forget(switch)
        patient = now < self._started + RECONNECT_SECONDS
        awaited = {
            s for s, since in self.offline_since.items() if patient and since == self._started
        }
        for port, state in self._all_ports():
            if state.role == "trunk":
                if not (state.linked and state.peer in self._receiving):
                    self.news.probes.append(port)
                peer = state.peer if state.linked and port.switch not in behind else None
                if peer and not awaited & {port.switch, peer.switch}:
                    self._expect(port, peer)
            elif state.role == "edge" and (self._rounds + port.switch) % EDGE_PROBE_ROUNDS == 0:
                self.news.probes.append(port)

    def span(self) -> None:
        """Choose the cables that carry broadcasts. Those in use stay, so no change makes a loop."""
        cables = [
            (p, s, s.peer) for p, s in self._all_ports() if s.linked and s.peer and p < s.peer
        ]
        joined: UnionFind[int] = UnionFind()
        for port, state, peer in sorted(cables, key=lambda cable: (not cable[1].floods, cable[0])):
            if joined[port.switch] != joined[peer.switch]:
                joined.union(port.switch, peer.switch)
                if not state.floods:
                    state.floods = self.switches[peer.switch][peer.number].floods = True
                    self.news.switches.update((port.switch, peer.switch))

    def _expect(self, port: Port, peer: Port) -> None:
        """No probe crosses a switch that is away, yet it may only have lost its controller. Its
        cable stays while traffic comes out of it, or while streams go in and none is due back."""
        one_way = not self.online(peer.switch) and self._has_streams(port) > self._has_streams(peer)
        if port in self._receiving or one_way or not self.online(port.switch):
            self._missed.pop(port, None)
            return
        self._missed[port] = self._missed.get(port, 0) + 1
        if self._missed[port] > MISSED_PROBES:
            for end in (port, peer):
                self._unlink(end)

    def _plug(self, a: Port, b: Port) -> None:
        for port, peer in ((a, b), (b, a)):
            state = self.switches[port.switch][port.number]
            if state.peer != peer:
                self._unplug(port, state)
            state.role, state.peer, state.linked = "trunk", peer, True
            self.news.switches.add(port.switch)

    def _unplug(self, port: Port, state: PortState) -> None:
        self.listening.pop(port, None)
        self.news.unplugged.add(port)
        for end in (port, state.peer) if state.peer else (port,):
            self._unlink(end).peer = None

    def _unlink(self, port: Port) -> PortState:
        state = self.switches[port.switch][port.number]
        state.linked = state.floods = False
        self._missed.pop(port, None)
        self._heard.pop(port, None)
        self._receiving.discard(port)
        self.news.switches.add(port.switch)
        return state

    def _forget(self, switch: int) -> None:
        for number in list(self.switches[switch]):
            self.remove_port(Port(switch, number))
        del self.switches[switch], self.offline_since[switch]
        self.news.switches.add(switch)

    def _touch(self, switch: int) -> None:
        peers = (state.peer for state in self.switches[switch].values())
        self.news.switches.update((switch, *(peer.switch for peer in peers if peer)))

    def _all_ports(self) -> Iterator[tuple[Port, PortState]]:
        for switch, ports in self.switches.items():
            for number, state in ports.items():
                yield Port(switch, number), state
