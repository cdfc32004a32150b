"""Adds other people's equipment to a running lab: bridges, cables and more hosts.

A device is a switch's number or a bridge's name. All of it ends with the lab's namespace.
"""

from itertools import count
from pathlib import Path

from densecast.lab.namespaces import disable_ipv6, network_of
from densecast.lab.openvswitch import datapath
from densecast.lab.processes import run
from densecast.lab.testbed import LabHost, interface, prepare_host
from densecast.network.links import Port

_NUMBERS = count(1)


def ovs_bridge(name, snooping=False):
    """Add an ordinary learning switch, which no controller drives."""
    kind = {"user": "netdev", "kernel": "system"}[datapath()]
    settings = [f"datapath_type={kind}", f"mcast_snooping_enable={str(snooping).lower()}"]
    run("ovs-vsctl", "add-br", name, "--", "set", "bridge", name, "fail_mode=standalone", *settings)
    return name


def linux_bridge(name):
    run("ip", "link", "add", name, "up", "type", "bridge")
    return name


def cable(a, b):
    """Join two devices. Return each end: a `Port` at a switch, and else the interface's name."""
    ends = [_free_end(a)]
    ends.append(_free_end(b, after=int(a == b)))
    run("ip", "link", "add", _name(ends[0]), "type", "veth", "peer", "name", _name(ends[1]))
    for device, end in zip((a, b), ends):
        _plug(device, end)
    return ends


def add_host(lab, device, port=None, vlan=None, ipv6=False):
    """Add a host to a device and to `lab.hosts`.

    Behind a bridge, `port` is the switch's port that leads to it. At an Open vSwitch bridge, `vlan`
    makes the host's port an access port, so that its own kernel joins and sends on that VLAN.
    """
    end, number = _free_end(device), len(lab.hosts) + 1
    node = lab.testbed.mininet.addHost(f"h{number}")
    host = LabHost(number, node.pid, port or end)
    with network_of(host.pid):
        disable_ipv6()
    peer = ["name", host.interface, "address", number.to_bytes(6, "big").hex(":")]
    run("ip", "link", "add", _name(end), "type", "veth", "peer", *peer, "netns", host.pid)
    _plug(device, end, *([f"tag={vlan}"] if vlan else []))
    with network_of(host.pid):
        run("ip", "address", "add", f"{host.address}/16", "dev", host.interface)
        run("ip", "link", "set", host.interface, "up")
    prepare_host(host, ipv6)
    lab.hosts.append(host)
    return host


def sysctl(host, key, value):
    """Set a kernel setting, such as `net.ipv6.conf.all.force_mld_version`, on one host."""
    with network_of(host.pid):
        Path("/proc/sys", *key.split(".")).write_text(str(value))


def _free_end(device, after=0):
    if isinstance(device, str):
        return f"wire{next(_NUMBERS)}"
    return Port(device, len(run("ovs-vsctl", "list-ports", f"s{device}").split()) + 1 + after)


def _name(end):
    return interface(end) if isinstance(end, Port) else end


def _plug(device, end, *settings):
    name = _name(end)
    run("ip", "link", "set", name, "up")
    if isinstance(end, Port):
        number = ["--", "set", "interface", name, f"ofport_request={end.number}"]
        run("ovs-vsctl", "add-port", f"s{device}", name, *number)
    elif device in run("ovs-vsctl", "list-br").split():
        run("ovs-vsctl", "add-port", device, name, *settings)
    else:
        run("ip", "link", "set", name, "master", device)
