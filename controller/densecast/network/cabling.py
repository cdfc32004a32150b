"""The ports of every switch and the cables between them, with a record of what has changed."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Set
from dataclasses import dataclass, field

from densecast.inputs.identifiers import LOCAL
from densecast.network.flooding import FloodTree
from densecast.network.links import Port
from densecast.network.ports import PortDescription, PortState
from densecast.network.probes import echo_reply

LISTENING_STEPS = 3


@dataclass
class PortNews:
    """What the engine has yet to act on."""

    switches: set[int] = field(default_factory=set)
    """Switches whose ports have changed."""
    echoed: set[int] = field(default_factory=set)
    """Switches at which a link has returned its first echo, which alters no flow."""
    unplugged: set[Port] = field(default_factory=set)
    """Ports that have lost their hosts."""
    blocked: list[Port] = field(default_factory=list)
    """Ports that have just been blocked."""
    with_hosts: set[Port] = field(default_factory=set)
    """Ends of links on which a host has been heard."""
    probes: list[Port] = field(default_factory=list)
    echoes: list[Port] = field(default_factory=list)
    """Ports that are due an echo probe, though they need no plain one."""
    tests: list[Port] = field(default_factory=list)
    """Ports that are due the test frame."""


class Cabling:
    """Changes ports' roles as it is told. `CableWatch` and `Prober` decide when."""

    def __init__(self) -> None:
        self.switches: dict[int, dict[int, PortState]] = {}
        self.offline_since: dict[int, float] = {}
        self.listening: dict[Port, int] = {}
        self.news = PortNews()
        self._port_macs: Counter[str] = Counter()
        self._flood_tree = FloodTree()
        self._by_echo_reply: dict[bytes, int] = {}  # Every switch that there has been.
        # By switch: trunks, blocked ports, and edges that are not yet known to have hosts. A port
        # that has since taken another role is left for the reader to remove.
        self._watched: defaultdict[int, dict[Port, PortState]] = defaultdict(dict)

    def state(self, port: Port) -> PortState | None:
        ports = self.switches.get(port.switch)
        return ports.get(port.number) if ports else None

    def online(self, switch: int) -> bool:
        return switch in self.switches and switch not in self.offline_since

    def joins(self, one: Port, other: Port) -> bool:
        """Whether a working cable joins two ports."""
        state = self.state(one)
        return state is not None and state.linked and state.peer == other

    def is_port_mac(self, mac: str) -> bool:
        """Whether a MAC address is that of a switch's own port."""
        return mac in self._port_macs

    def of(self, switch: int, role: str) -> tuple[int, ...]:
        """The numbers of a switch's ports that have this role, in order."""
        ports = self.switches.get(switch, {})
        return tuple(sorted([number for number, state in ports.items() if state.role == role]))

    def connect(self, switch: int, descriptions: list[PortDescription]) -> None:
        """Take a switch that has connected, with all its ports."""
        self.offline_since.pop(switch, None)
        self._by_echo_reply[echo_reply(switch)] = switch
        ports = self.switches.setdefault(switch, {})
        for number, state in ports.items():
            state.flooded = None
            if state.linked and state.peer and not state.floods:
                self._flood_tree.reconsider(min(Port(switch, number), state.peer))
        for number in ports.keys() - {description.number for description in descriptions}:
            self.remove_port(Port(switch, number))
        for description in descriptions:
            self.describe_port(switch, description)
        self.review_with_neighbours(switch)

    def disconnect(self, switch: int, now: float) -> None:
        """Mark a switch as away. Its cables stay, since it may only have lost its controller."""
        if self.online(switch):
            self.offline_since[switch] = now
            for state in self.switches[switch].values():
                state.flooded = state.floods
            self.review_with_neighbours(switch)

    def restore(self, switch: int, ports: dict[int, PortState], now: float) -> None:
        """Take a stored switch, which is away until it connects."""
        self.switches[switch], self.offline_since[switch] = ports, now
        self._by_echo_reply[echo_reply(switch)] = switch
        for number, state in ports.items():
            port = Port(switch, number)
            self._port_macs[state.description.mac] += 1
            self._watched[switch][port] = state
            state.flooded = state.floods if state.flooded is None else state.flooded
            state.last_peer = state.peer or state.last_peer
            if state.linked:
                self._flood_tree.add(port, state)

    def remove_switch(self, switch: int) -> None:
        """Forget a switch, with its ports and cables."""
        if switch in self.switches:
            for number in list(self.switches[switch]):
                self.remove_port(Port(switch, number))
            del self.switches[switch]
            self.offline_since.pop(switch, None)
            self._watched.pop(switch, None)
            self.news.switches.add(switch)

    def describe_port(self, switch: int, description: PortDescription) -> None:
        """Take a port that is new or has changed. A LOCAL port counts only once it has been up."""
        port = Port(switch, description.number)
        state = self.state(port)
        if state is not None:
            self._forget_mac(state)
        elif port.number == LOCAL and not description.up:
            return
        else:
            state = self.switches[switch][port.number] = PortState(description)
        self._port_macs[description.mac] += 1
        # Another address means another interface: a new network that reuses old numbers. A
        # bridge's own address changes as ports are added to it.
        replaced = description.mac != state.description.mac and port.number != LOCAL
        works = state.describe(description)
        if replaced or not works:
            self._unplug(port, state)
            state.role = "down"
        if works and state.role in ("down", "listening"):
            self._listen(port, state)
        self.news.switches.add(switch)

    def set_sender(self, bond: Port, member: int) -> None:
        """Have a bond send by one of its members."""
        if (state := self.state(bond)) and state.sender != member:
            state.sender = member
            self.news.switches.add(bond.switch)

    def remove_port(self, port: Port) -> None:
        if state := self.state(port):
            self._unplug(port, state)
            self._forget_mac(state)
            state.role = "down"
            del self.switches[port.switch][port.number]

    def step(self, stalled: Container[int]) -> None:
        """Probe the listening ports again, and make edges of those that have listened enough.

        Steps are counted, not timed, so that a busy controller is not misled by its own delay.
        None counts at a switch that is away or `stalled`.
        """
        for port, steps in list(self.listening.items()):
            if port.switch in self.offline_since or port.switch in stalled:
                continue
            if steps:
                self.listening[port] = steps - 1
                self.news.probes.append(port)
            else:
                del self.listening[port]
                state = self._watched[port.switch][port] = self._known(port)
                state.role, state.last_peer = "edge", None
                self.news.switches.add(port.switch)

    def span(self, drained: Set[Port]) -> None:
        """Choose cables for broadcasts, until they reach every switch that they can."""
        self.news.switches.update(self._flood_tree.grow(drained))

    def review(self, switches: Iterable[int]) -> None:
        """Have these switches' ports and links looked at again."""
        self.news.switches.update(switches)

    def review_with_neighbours(self, switch: int) -> None:
        """Have a switch's links looked at again, from both ends."""
        peers = (state.peer for state in self.switches.get(switch, {}).values())
        self.review((switch, *(peer.switch for peer in peers if peer)))

    def _known(self, port: Port) -> PortState:
        return self.switches[port.switch][port.number]

    def _listen(self, port: Port, state: PortState) -> None:
        state.role, state.shares_with = "listening", None
        self.listening[port] = LISTENING_STEPS
        self.news.probes.append(port)
        self.news.switches.add(port.switch)

    def _plug(self, a: Port, b: Port) -> None:
        """Make two ports the ends of a link."""
        for port, peer in ((a, b), (b, a)):
            state = self._known(port)
            if state.peer != peer:
                self._unplug(port, state)
            state.echoes &= state.last_peer == peer
            state.role, state.peer, state.last_peer, state.linked = "trunk", peer, peer, True
            self._watched[port.switch][port] = state
            self._flood_tree.add(port, state)
            self.news.switches.add(port.switch)

    def _block(self, port: Port, shares_with: Port) -> None:
        state = self._known(port)
        if state.role != "blocked":
            self._unplug(port, state)
            state.role, state.shares_with = "blocked", shares_with
            self._watched[port.switch][port] = state
            self.news.blocked.append(port)

    def _unplug(self, port: Port, state: PortState) -> None:
        """Forget what a port faces. Its peer stays a trunk, so that no loop can open."""
        self.listening.pop(port, None)
        self.news.unplugged.add(port)
        state.shares_with = state.sender = None
        for end in (port, state.peer) if state.peer else (port,):
            self._unlink(end).peer = None

    def _unlink(self, port: Port) -> PortState:
        """Take one end of a cable out of use."""
        state = self._known(port)
        self._flood_tree.remove(port)
        state.linked = state.floods = False
        self.news.switches.add(port.switch)
        return state

    def _forget_mac(self, state: PortState) -> None:
        mac = state.description.mac
        self._port_macs[mac] -= 1
        if not self._port_macs[mac]:
            del self._port_macs[mac]
