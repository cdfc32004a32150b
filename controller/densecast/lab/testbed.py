"""Builds a topology in Mininet: switches s1, s2, …, shaped links, and hosts h1, h2, …"""

from __future__ import annotations

import os
import signal
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Any, NamedTuple

from densecast.formats.topology import Topology
from densecast.inputs.errors import InputError
from densecast.lab import processes
from densecast.lab.namespaces import disable_ipv6, network_of
from densecast.lab.openvswitch import datapath
from densecast.network.links import Port

CONTROLLER = "tcp:127.0.0.1:6653"
IPV4_NETWORK, IPV6_NETWORK, LINK_LOCAL_NETWORK = "10.0.0.0", "fd00::", "fe80::"

QUEUE_PACKETS = 8
"""The length of each link's queue. The userspace datapath's links share one socket buffer, so with
longer queues an overloaded link fills it and starves all the others."""

HEADROOM = 1.02
"""A link's real speed over its stated capacity, so that probes fit on one that streams fill."""

_IPV6_SETTINGS = {"addr_gen_mode": 1, "accept_ra": 0, "disable_ipv6": 0}
"""Turn IPv6 on, with no address of the kernel's own making and no router solicitations."""


class Host(NamedTuple):
    """A network namespace, held by the process `pid`, that is reached through a switch's port."""

    number: int
    pid: int
    port: Port

    @property
    def name(self) -> str:
        return f"h{self.number}"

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
    hosts: list[Host]
    mininet: Any
    folder: Path

    def sent_bytes(self) -> dict[Port, int]:
        """Return the bytes that each link has carried, by the kernel's own count."""
        lines = Path("/proc/thread-self/net/dev").read_text().splitlines()[2:]
        counts = {line.split(":")[0].strip(): int(line.split(":")[1].split()[8]) for line in lines}
        return {tail: counts[interface(tail)] for tail, _, _ in self.topology.links()}


def interface(port: Port) -> str:
    return f"s{port.switch}-eth{port.number}"


def host_address(index: int, network: str = IPV4_NETWORK) -> str:
    """Return the address that the host at an index has in a network, of either family."""
    return str(ip_address(network) + index + 1)


@contextmanager
def running_testbed(
    folder: Path, topology: Topology, host_switches: Sequence[int], ipv6: bool = False
) -> Iterator[Testbed]:
    """Build the topology, with one host at each entry of `host_switches`.

    Call it inside `private_openvswitch`, which gives `folder`. Names from the topology never reach
    a shell.
    """
    from mininet.net import Mininet

    Mininet.inited = True  # Its set-up would change the whole machine's kernel settings.
    mininet = Mininet(controller=None, build=False, autoSetMacs=True, ipBase="10.0.0.0/16")
    try:
        hosts = _build(mininet, topology, host_switches)
        for host in hosts:
            prepare_host(host, ipv6)
        mininet.start()
        _shape(topology)
        yield Testbed(topology, hosts, mininet, folder)
    finally:
        # The namespaces take their links with them, far faster than Mininet's own clean-up.
        for node in mininet.values():
            with suppress(ProcessLookupError):
                os.killpg(node.pid, signal.SIGKILL)
            node.shell.wait()
            node.stdin.close()
            os.close(node.slave)


def prepare_host(host: Host, ipv6: bool) -> None:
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
        words += ["max_backoff=1000", "--", "set", "Bridge", f"s{switch}", f"controller=@c{switch}"]
    processes.run("ovs-vsctl", *words)


def pace_links(topology: Topology) -> None:
    """Make each link send one frame at a time, as a wire does.

    By default a link passes a burst at once, which hides the stalls of a busy machine. TCP under a
    meter then has no queue to keep time by, and gets far less than the meter allows.
    """
    _tc(
        f"class change dev {interface(tail)} parent 5: classid 5:1 htb"
        f" rate {round(HEADROOM * bps)}bit burst 15000 cburst 1600 quantum 1514"
        for tail, _, bps in topology.links()
    )


def _build(mininet: Any, topology: Topology, host_switches: Sequence[int]) -> list[Host]:
    switches = {
        number: mininet.addSwitch(
            f"s{number}", datapath=datapath(), protocols="OpenFlow13", batch=True
        )
        for number in topology.switches
    }
    for a, b, _ in topology.wiring():
        mininet.addLink(switches[a.switch], switches[b.switch], a.number, b.number)
    hosts = []
    for index, switch in enumerate(host_switches):
        node = mininet.addHost(f"h{index + 1}", ip=f"{host_address(index)}/16")
        with network_of(node.pid):
            disable_ipv6()
        link = mininet.addLink(node, switches[switch])
        port = Port(switch, switches[switch].ports[link.intf2])
        hosts.append(Host(index + 1, node.pid, port))
    mininet.build()
    return hosts


def _shape(topology: Topology) -> None:
    commands = []
    for tail, _, capacity_bps in topology.links():
        device, rate = f"dev {interface(tail)}", round(HEADROOM * capacity_bps)
        commands += [
            f"qdisc replace {device} root handle 5: htb default 1",
            f"class add {device} parent 5: classid 5:1 htb rate {rate}bit"
            f" burst {max(15_000, rate // 800)} cburst {max(15_000, rate // 800)} quantum 1514",
            f"qdisc add {device} parent 5:1 handle 10: pfifo limit {QUEUE_PACKETS}",
        ]
    _tc(commands)


def _tc(commands: Iterable[str]) -> None:
    processes.run("tc", "-batch", "-", input="".join(f"{command}\n" for command in commands))
