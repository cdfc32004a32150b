"""Switches, the cables between them, and the frames that cross them."""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Callable
from ipaddress import IPv4Address

from densecast.formats.topology import Topology
from densecast.network.links import Port
from tests.emulator.hosts import Host, Memberships, Report
from tests.emulator.instructions import CONTROLLER, LOCAL
from tests.emulator.meters import PACKET_OCTETS, Traffic
from tests.emulator.passage import Exit
from tests.emulator.switch import PortState, Switch

Departures = list[tuple[Port, Exit]]


class Network:
    """Carries frames through a topology's switches.

    Cables in `severed` lose every frame. `handed_out` has what the controller sent to hosts.
    With a `clock`, meters are enforced, hosts answer queries, and `arrived` counts the packets of
    each frame that reach each host's port. With a `seed`, switches reorder between barriers.
    """

    def __init__(
        self, topology: Topology, clock: Callable[[], float] | None = None, seed: int | None = None
    ) -> None:
        shuffle = None if seed is None else random.Random(seed)
        self.switches = {
            id: Switch(id, self._packet_out, clock, shuffle) for id in topology.switches
        }
        self.peers = {tail: head for tail, head, _ in topology.links()}
        self.severed: set[Port] = set()
        self.handed_out: list[tuple[Port, bytes]] = []
        self.arrived: Counter[tuple[Port, bytes]] = Counter()
        self.memberships = Memberships(seed or 0)
        self.talking: set[int] = set()
        self._clock = clock
        self._hosts = 0
        for port in self.peers:
            self.switches[port.switch].ports[port.number] = PortState()

    def add_port(self, switch: int, number: int | None = None) -> Port:
        """Add the next port, or the one with this number, which may be `LOCAL`."""
        ports = self.switches[switch].ports
        number = number or len(ports) + (LOCAL not in ports)
        ports[number] = PortState()
        return Port(switch, number)

    def add_host(self, port: Port) -> Host:
        self._hosts += 1
        return Host(str(IPv4Address("10.0.0.0") + self._hosts), port)

    def state(self, port: Port) -> PortState:
        return self.switches[port.switch].ports[port.number]

    def set_up(self, port: Port, up: bool) -> None:
        """Both ends of a cable go down or up, and say so."""
        self._set(port, up=up)

    def set_live(self, port: Port, live: bool) -> None:
        """Both ends of a cable lose or regain their LIVE flag, as under BFD, and say so."""
        self._set(port, live=live)

    def punt(self, port: Port, frame: bytes) -> None:
        """Hand a frame to the controller, whatever the tables say."""
        self._overhear(frame)
        self.switches[port.switch].packet_in(port.number, frame)
        self.talking.add(port.switch)

    def carry(
        self, port: Port, frame: bytes, octets: int = 0, punts: bool = True, seconds: float = 0
    ) -> Counter[Port]:
        """Put a frame in at a port, and count its copies at each port that they leave by."""
        return Counter(out for out, _ in self.departures(port, frame, octets, punts, seconds))

    def departures(
        self, port: Port, frame: bytes, octets: int = 0, punts: bool = True, seconds: float = 0
    ) -> Departures:
        """Put a frame in at a port, and list its copies as they leave each switch.

        It stands for `octets` of such frames, spread over the last `seconds`. With no `punts` and
        no `octets` this is only a look: it changes no counter or meter, and nobody hears of it.
        """
        traffic = Traffic(-(-octets // PACKET_OCTETS), octets, seconds)
        if punts and not octets:
            traffic = Traffic(1, len(frame))
            self._overhear(frame)
        return self._walk([(port, frame, traffic)] if self.state(port).up else [], punts)

    def deliveries(self, sender: Host, frame: bytes) -> list[tuple[Port, bytes]]:
        """Look at the frames, with their tags, that would reach hosts' ports."""
        departures = self.departures(sender.port, frame, punts=False)
        return [(port, exit.frame) for port, exit in departures if port not in self.peers]

    def receivers(self, sender: Host, frame: bytes) -> Counter[Port]:
        """Look at how many copies would reach each host's port."""
        return Counter(port for port, _ in self.deliveries(sender, frame))

    def _set(self, port: Port, **state: bool) -> None:
        for end in {port, self.peers.get(port, port)}:
            vars(self.state(end)).update(state)
            self.switches[end.switch].announce(end.number)
            self.talking.add(end.switch)

    def _overhear(self, frame: bytes) -> None:
        if self._clock and isinstance(frame, Report):
            self.memberships.note(frame)

    def _walk(self, arrivals: list, punts: bool, counted: bool = True) -> Departures:
        departures: Departures = []
        for port, frame, traffic in arrivals:
            if len(arrivals) > 2 * len(self.peers) + 1:
                raise AssertionError("a frame is going round in a loop")
            self.state(port).received += traffic.octets * counted
            exits = self.switches[port.switch].passage(port.number, frame, traffic).through_tables()
            for out, exit in self._leave(port, exits, punts, arrivals):
                self.state(out).sent += exit.traffic.octets * counted
                departures.append((out, exit))
        return departures

    def _leave(self, entry: Port, exits: list[Exit], punts: bool, arrivals: list) -> Departures:
        """Send frames on from a switch, adding those that reach another to `arrivals`."""
        switch, departures = self.switches[entry.switch], []
        for exit in exits:
            out = Port(entry.switch, exit.port)
            if exit.port == CONTROLLER and punts:
                switch.packet_in(entry.number, exit.frame, exit.flow, exit.metadata)
                self.talking.add(entry.switch)
            elif exit.port in switch.ports and switch.ports[exit.port].up:
                departures.append((out, exit))
                if out in self.peers:
                    if out not in self.severed:
                        arrivals.append((self.peers[out], exit.frame, exit.traffic))
                elif self._clock and exit.traffic.packets:
                    self.arrived[out, exit.frame] += exit.traffic.packets
                    self.memberships.hear(out, exit.frame, self._clock())
        return departures

    def _packet_out(self, switch: int, in_port: int, exits: list[Exit]) -> None:
        """Ports do not count the controller's own frames, so that an idle link measures 0."""
        arrivals: list = []
        for port, exit in self._leave(Port(switch, in_port), exits, True, arrivals):
            if port not in self.peers:
                self.handed_out.append((port, exit.frame))
        self._walk(arrivals, punts=True, counted=False)
