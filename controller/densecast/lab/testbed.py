"""Builds a topology in Mininet: switches s1, s2, …, shaped links, and hosts h1, h2, …"""

from __future__ import annotations

import os
import re
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from densecast.formats.topology import StatedHost, Topology
from densecast.inputs.errors import InputError
from densecast.lab import processes
from densecast.lab.namespaces import disable_ipv6, network_of
from densecast.lab.openvswitch import datapath, enlarge_buffers
from densecast.lab.shaping import Wire, shape
from densecast.network.links import Port

CONTROLLER = "tcp:127.0.0.1:6653"
IPV4_NETWORK, IPV6_NETWORK, LINK_LOCAL_NETWORK = "10.0.0.0", "fd00::", "fe80::"
MOST_NODES = 1000

_HOST_NAME = re.compile(r"(?!s\d+$)[a-zA-Z][a-zA-Z0-9_]{0,9}")
"""The names that are safe in a shell, fit in an interface's name, and are no switch's."""

_IPV6_SETTINGS = {"addr_gen_mode": 1, "accept_ra": 0, "disable_ipv6": 0}
"""Turn IPv6 on, with no address of the kernel's own making and no router solicitations."""


class LabHost(NamedTuple):
    """A network namespace, held by the process `pid`, that is reached through a switch's port."""

    number: int
    pid: int
    port: Port
    label: str = ""

    @property
    def name(self) -> str:
        return self.label or f"h{self.number}"

    @property
    def interface(self) -> str:
        return f"{self.name}-eth0"

    @property
    def address(self) -> str:
        return host_address(self.number - 1)

    @property
    def address6(self) -> str:
        return host_address(self.number - 1, IPV6_NETWORK)

    @property
    def link_local(self) -> str:
        return host_address(self.number - 1, LINK_LOCAL_NETWORK)


class Testbed(NamedTuple):
    """A running Mininet. `folder` is temporary, and ends with it."""

    topology: Topology
    hosts: list[LabHost]
    mininet: Any
    folder: Path

    def sent_bytes(self) -> dict[Port, int]:
        """Return the bytes that each link has carried, by the kernel's own count."""
        lines = Path("/proc/thread-self/net/dev").read_text().splitlines()[2:]
        counts = {line.split(":")[0].strip(): int(line.split(":")[1].split()[8]) for line in lines}
        return {tail: counts[_device(self.topology, tail)] for tail, _, _ in self.topology.links()}

    def set_links(self, tails: Sequence[Port], up: bool) -> None:
        """Take these ports' interfaces down, or bring them up."""
        state = "up" if up else "down"
        commands = (f"link set {_device(self.topology, tail)} {state}\n" for tail in tails)
        processes.run("ip", "-batch", "-", input="".join(commands))


def bridge(topology: Topology, switch: int) -> str:
    """A switch's name in Mininet: s, and then its datapath id unless some id is too long."""
    site = topology.sites[switch - 1]
    if site.id == "s0" and site.datapath_id:  # It has another id than its name says.
        return site.id
    short = all((site.datapath_id or 0) < 10**5 for site in topology.sites)
    return f"s{topology.datapath_id(switch) if short else switch}"


def interface(port: Port) -> str:
    """The name of a port's interface, where the topology gives no datapath ids of its own."""
    return f"s{port.switch}-eth{port.number}"


def host_address(index: int, network: str = IPV4_NETWORK) -> str:
    """Return the address that the host at an index has in a network, of either family."""
    return str(ip_address(network) + index + 1)


def next_host(topology: Topology, hosts: Sequence[StatedHost], switch: int) -> StatedHost:
    """A host with no name, at the port after the highest that a cable or one of `hosts` uses."""
    ports = [*(tail for tail, _, _ in topology.links()), *(host.port for host in hosts)]
    highest = max((port.number for port in ports if port.switch == switch), default=0)
    return StatedHost("", Port(switch, highest + 1))


@contextmanager
def running_testbed(
    folder: Path, topology: Topology, at: Sequence[int | StatedHost], ipv6: bool = False
) -> Iterator[Testbed]:
    """Build the topology, with each host of `at`. A number stands for a new host at that switch.

    Call it inside `private_openvswitch`, which gives `folder`. Of the topology's names only plain
    ones of hosts reach a shell.
    """
    from mininet.net import Mininet

    if len(topology.sites) + len(at) > MOST_NODES:
        raise InputError.at(topology.name, None, f"has more than {MOST_NODES} switches and hosts")
    stated: list[StatedHost] = []
    for each in at:
        stated.append(next_host(topology, stated, each) if isinstance(each, int) else each)
    Mininet.inited = True  # Its set-up would change the whole machine's kernel settings.
    mininet = Mininet(controller=None, build=False, autoSetMacs=True, ipBase="10.0.0.0/16")
    try:
        hosts = _build(mininet, topology, stated)
        for host in hosts:
            prepare_host(host, ipv6)
        mininet.start()
        _shape(topology, hosts)
        yield Testbed(topology, hosts, mininet, folder)
    finally:
        # The namespaces take their links with them, far faster than Mininet's own clean-up.
        for node in mininet.values():
            with suppress(ProcessLookupError):
                os.killpg(node.pid, signal.SIGKILL)
            node.shell.wait()
            node.stdin.close()
            os.close(node.slave)


def prepare_host(host: LabHost, ipv6: bool) -> None:
    """Make a host's interface ready for multicast and, with `ipv6`, give it IPv6 addresses."""
    commands = [f"route add 224.0.0.0/4 dev {host.interface}"]
    with network_of(host.pid):
        # Without this the userspace datapath passes on UDP with no checksum, which is dropped.
        processes.run("ethtool", "-K", host.interface, "tx", "off")
        if ipv6:
            settings = Path("/proc/sys/net/ipv6/conf", host.interface)
            if not settings.exists():
                raise InputError("the scenario has IPv6 groups, and this kernel has no IPv6")
            for key, value in _IPV6_SETTINGS.items():
                (settings / key).write_text(str(value))
            for address in (host.link_local, host.address6):
                commands.append(f"address add {address}/64 dev {host.interface} nodad")
        processes.run("ip", "-batch", "-", input="".join(f"{line}\n" for line in commands))


def connect_switches(topology: Topology, target: str = CONTROLLER) -> None:
    """Point every switch at a controller."""
    words: list[object] = []
    for switch in topology.switches:
        words += ["--", f"--id=@c{switch}", "create", "Controller", f'target="{target}"']
        words += ["max_backoff=1000", "--", "set", "Bridge", bridge(topology, switch)]
        words += [f"controller=@c{switch}"]
    processes.run("ovs-vsctl", *words)


def pace_links(
    topology: Topology, hosts: Sequence[LabHost] = (), long_queues: bool = False
) -> bool:
    """Make each link send one frame at a time. Return whether it also got a long queue."""
    long_queues = long_queues and enlarge_buffers(bridge(topology, 1))
    _shape(topology, hosts, paced=True, long_queues=long_queues)
    return long_queues


def _build(mininet: Any, topology: Topology, stated: Sequence[StatedHost]) -> list[LabHost]:
    switches = {
        number: mininet.addSwitch(
            bridge(topology, number),
            dpid=f"{topology.datapath_id(number):016x}",
            datapath=datapath(),
            protocols="OpenFlow13",
            batch=True,
        )
        for number in topology.switches
    }
    for a, b, _ in topology.wiring():
        mininet.addLink(switches[a.switch], switches[b.switch], a.number, b.number)
    hosts = []
    for index, (name, host) in enumerate(zip(_host_names(stated), stated)):
        node = mininet.addHost(name, ip=f"{host_address(index)}/16")
        with network_of(node.pid):
            disable_ipv6()
        mininet.addLink(node, switches[host.port.switch], port2=host.port.number)
        hosts.append(LabHost(index + 1, node.pid, host.port, label=name))
    mininet.build()
    return hosts


def _host_names(hosts: Sequence[StatedHost]) -> Iterator[str]:
    """Each host's own name if it is a plain one, and else h with its number or a later one."""
    unused = {host.name for host in hosts if _HOST_NAME.fullmatch(host.name)}
    taken = set(unused)
    for number, host in enumerate(hosts, 1):
        name = host.name
        if name not in unused:
            name = next(f"h{n}" for n in count(number) if f"h{n}" not in taken)
        unused.discard(name)
        taken.add(name)
        yield name


def _shape(topology: Topology, hosts: Sequence[LabHost], **manner: bool) -> None:
    """Shape every cable, and both ends of the links of the topology's own hosts."""
    wires = [
        Wire(_device(topology, tail), capacity_bps, topology.delays.get(tail))
        for tail, _, capacity_bps in topology.links()
    ]
    stated = {own.port: own for own in topology.hosts if own.capacity_bps or own.delay}
    for host in hosts:
        if own := stated.get(host.port):
            wires.append(Wire(_device(topology, host.port), own.capacity_bps, own.delay))
            with network_of(host.pid):
                shape([wires[-1]._replace(device=host.interface)], **manner)
    shape(wires, **manner)


def _device(topology: Topology, port: Port) -> str:
    return f"{bridge(topology, port.switch)}-eth{port.number}"
