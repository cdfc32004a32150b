"""A topology as a running Mininet: switches s1, s2, …, shaped links, and hosts h1, h2, …"""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from ipaddress import IPv4Address
from pathlib import Path
from typing import Any, NamedTuple

from densecast.evaluation.topology import Topology
from densecast.lab import processes
from densecast.lab.namespaces import disable_ipv6, network_of
from densecast.lab.openvswitch import datapath, private_openvswitch
from densecast.network.links import Port

CONTROLLER = "tcp:127.0.0.1:6653"

QUEUE_PACKETS = 8
"""The userspace datapath's links share one socket buffer. With longer queues, an overloaded link
fills it and starves all the others."""

HEADROOM = 1.02
"""Probes and queries need a little room on a link that streams fill exactly."""


class Host(NamedTuple):
    name: str
    address: str
    pid: int
    port: Port


class Testbed(NamedTuple):
    topology: Topology
    hosts: list[Host]
    mininet: Any
    folder: Path

    def sent_bytes(self) -> dict[Port, int]:
        """What each link has carried, by the kernel's own count."""
        lines = Path("/proc/thread-self/net/dev").read_text().splitlines()[2:]
        counts = {line.split(":")[0].strip(): int(line.split(":")[1].split()[8]) for line in lines}
        return {tail: counts[interface(tail)] for tail, _, _ in self.topology.links()}


def interface(port: Port) -> str:
    return f"s{port.switch}-eth{port.number}"


def host_address(index: int) -> str:
    return str(IPv4Address("10.0.0.1") + index)


@contextmanager
def running_testbed(topology: Topology, host_switches: Sequence[int]) -> Iterator[Testbed]:
    """One host at each entry of `host_switches`. Names from the topology never reach a shell."""
    with private_openvswitch() as folder:
        from mininet.net import Mininet

        Mininet.inited = True  # Its set-up would change the whole machine's kernel settings.
        mininet = Mininet(controller=None, build=False, autoSetMacs=True, ipBase="10.0.0.0/16")
        try:
            hosts = _build(mininet, topology, host_switches)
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


def connect_switches(topology: Topology, target: str = CONTROLLER) -> None:
    words: list[object] = []
    for switch in topology.switches:
        words += ["--", f"--id=@c{switch}", "create", "Controller", f'target="{target}"']
        words += ["max_backoff=1000", "--", "set", "Bridge", f"s{switch}", f"controller=@c{switch}"]
    processes.run("ovs-vsctl", *words)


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
        hosts.append(Host(node.name, host_address(index), node.pid, port))
    mininet.build()
    for host in hosts:
        with network_of(host.pid):
            # Without this the userspace datapath passes on UDP with no checksum, which is dropped.
            processes.run("ethtool", "-K", f"{host.name}-eth0", "tx", "off")
            processes.run("ip", "route", "add", "224.0.0.0/4", "dev", f"{host.name}-eth0")
    mininet.start()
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
    processes.run("tc", "-batch", "-", input="".join(f"{command}\n" for command in commands))
