"""Switches, the cables between them, and hosts that make frames."""

from __future__ import annotations

import struct
from collections import Counter
from ipaddress import IPv4Address
from typing import NamedTuple

from densecast.evaluation.topology import Topology
from densecast.igmp import wire
from densecast.network.links import Port
from emulation.switch import PortState, Switch

_CONTROLLER = 0xFFFFFFFD


class Host(NamedTuple):
    address: str
    port: Port

    @property
    def mac(self) -> bytes:
        return b"\x02\x00" + _packed(self.address)

    def report(self, *records: tuple[int, str]) -> bytes:
        """An IGMPv3 report. A record is its type, its group, and any sources."""
        body = struct.pack("!B5xH", 0x22, len(records))
        for kind, *addresses in records:
            body += struct.pack("!BxH", kind, len(addresses) - 1) + b"".join(
                map(_packed, addresses)
            )
        return wire.frame(self.mac, self.address, wire.ALL_V3_ROUTERS, body)

    def join(self, group: str) -> bytes:
        return self.report((wire.Change.TO_EXCLUDE, group))

    def leave(self, group: str) -> bytes:
        return self.report((wire.Change.TO_INCLUDE, group))

    def datagram(self, to: str) -> bytes:
        """To a group, or to another emulated host."""
        packed = _packed(to)
        mac = b"\x01\x00\x5e\x00" + packed[2:] if packed[0] >= 224 else b"\x02\x00" + packed
        header = struct.pack("!BxH4xBB2x4s4s", 0x45, 46, 64, 17, _packed(self.address), packed)
        return mac + self.mac + b"\x08\x00" + header + bytes(26)

    def broadcast(self) -> bytes:
        """A gratuitous ARP request."""
        arp = struct.pack("!HHBBH", 1, 0x0800, 6, 4, 1) + 2 * (self.mac + _packed(self.address))
        return b"\xff" * 6 + self.mac + b"\x08\x06" + arp


class Network:
    """Cables in `severed` lose every frame. `handed_out` has what the controller sent to hosts."""

    def __init__(self, topology: Topology) -> None:
        self.switches = {id: Switch(id, self._packet_out) for id in topology.switches}
        self.peers = {tail: head for tail, head, _ in topology.links()}
        self.severed: set[Port] = set()
        self.handed_out: list[tuple[Port, bytes]] = []
        self.talking: set[int] = set()
        self._hosts = 0
        for port in self.peers:
            self.switches[port.switch].ports[port.number] = PortState()

    def add_port(self, switch: int) -> Port:
        ports = self.switches[switch].ports
        ports[len(ports) + 1] = PortState()
        return Port(switch, len(ports))

    def add_host(self, port: Port) -> Host:
        self._hosts += 1
        return Host(str(IPv4Address("10.0.0.0") + self._hosts), port)

    def state(self, port: Port) -> PortState:
        return self.switches[port.switch].ports[port.number]

    def set_up(self, port: Port, up: bool) -> None:
        """Both ends of a cable go down or up, and say so."""
        for end in {port, self.peers.get(port, port)}:
            self.state(end).up = up
            self.switches[end.switch].announce(end.number)
            self.talking.add(end.switch)

    def punt(self, port: Port, frame: bytes) -> None:
        self.switches[port.switch].packet_in(port.number, frame)
        self.talking.add(port.switch)

    def carry(self, port: Port, frame: bytes, octets: int = 0, punts: bool = True) -> Counter[Port]:
        """Put a frame in at a port, and count its copies at each port that they leave by."""
        copies: Counter[Port] = Counter()
        arrivals = [port] if self.state(port).up else []
        for arrival in arrivals:
            if len(arrivals) > 2 * len(self.peers) + 1:
                raise AssertionError("a frame is going round in a loop")
            self.state(arrival).received += octets
            pipeline = self.switches[arrival.switch].pipeline
            for number in pipeline.outputs(arrival.number, frame, octets):
                out = Port(arrival.switch, number)
                if number == _CONTROLLER:
                    if punts:
                        self.punt(arrival, frame)
                elif self.state(out).up:
                    self.state(out).sent += octets
                    copies[out] += 1
                    if out in self.peers and out not in self.severed:
                        arrivals.append(self.peers[out])
        return copies

    def receivers(self, sender: Host, frame: bytes) -> Counter[Port]:
        """The copies that reach hosts' ports. The controller hears nothing of it."""
        copies = self.carry(sender.port, frame, punts=False)
        return Counter({port: count for port, count in copies.items() if port not in self.peers})

    def _packet_out(self, switch: int, number: int, frame: bytes) -> None:
        port = Port(switch, number)
        if port not in self.peers:
            self.handed_out.append((port, frame))
        elif port not in self.severed:
            self.carry(self.peers[port], frame)


def _packed(address: str) -> bytes:
    return bytes(map(int, address.split(".")))
