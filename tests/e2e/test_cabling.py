"""Real neighbours and faults: a Linux bridge, a cable that is slow to forward, LOCAL ports, BFD."""

import time
from functools import partial

import pytest

from benchmarks import failure
from benchmarks.live import GROUP, GROUP6, NO_MOVES, first_packet, gaps, next_packets
from densecast.inputs.identifiers import LOCAL
from densecast.lab.namespaces import disable_ipv6, network_of
from densecast.lab.processes import run, wait_until
from densecast.lab.testbed import LabHost, interface, prepare_host
from densecast.network.links import Port
from tests.e2e.equipment import add_host, cable, linux_bridge, ovs_bridge
from tests.e2e.frames import Tap, datagram, mac, put


def logged(lab, text):
    wait_until(lambda: text in lab.controller.log.read_text(), repr(text))


def assert_broadcasts_arrive_once(lab, sender, receivers, stream):
    taps = [Tap(host) for host in receivers]
    put(sender, datagram(sender, "10.0.255.255", b"to everybody"))
    next_packets(stream, 25)
    for tap in taps:
        assert [f.source for f in tap.frames() if b"to everybody" in f.payload] == [mac(sender)]


def test_a_linux_bridge_is_a_link_and_a_third_switch_on_it_is_blocked(start):
    lab = start("linear:3", [1, 2, 3])
    source, *viewers = lab.hosts
    run("ip", "link", "set", interface(Port(1, 1)), "down")
    lab.controller.wait_for("the cable to go", links=1)
    bridge = linux_bridge("between")
    first, _ = cable(1, bridge)
    cable(2, bridge)
    lab.controller.wait_for("the link through the bridge", links=2, settled=True)
    stream = lab.send(source)
    listeners = [lab.join(host) for host in viewers]

    cable(3, bridge)
    logged(lab, "s3 port 3 shares a segment with")
    lab.traffic.join(add_host(lab, bridge, first), GROUP)
    logged(lab, "a host sits on the link between s1 port 3 and s2 port 4")
    assert_broadcasts_arrive_once(lab, source, viewers, stream)
    for listener in listeners:
        assert (gaps(listener, stream), listener.duplicates) == (set(), 0)


@pytest.mark.parametrize(
    "make_bridge", [linux_bridge, partial(ovs_bridge, snooping=True)], ids=["linux", "ovs"]
)
def test_a_join_at_a_snooping_bridge_does_not_take_the_stream_off_its_link(start, make_bridge):
    lab = start("linear:2", [1, 2], ipv6=True)
    source, viewer = lab.hosts
    run("ip", "link", "set", interface(Port(1, 1)), "down")
    lab.controller.wait_for("the cable to go", links=0)
    bridge = make_bridge("between")
    bystander = add_host(lab, bridge, ipv6=True)
    tap = Tap(bystander)
    cable(1, bridge)  # For now a host port, whose queries start the bridge's snooping.
    wait_until(lambda: [f for f in tap.frames() if f.type == 0x0800], "a query")
    cable(2, bridge)
    lab.controller.wait_for("the link through the bridge", links=1, settled=True)
    streams = [lab.send(source, group) for group in (GROUP, GROUP6)]
    listeners = [lab.join(viewer, stream.destination) for stream in streams]
    next_packets(streams[0], 125)  # Linux snoops only once a query's answers are due.

    for stream in streams:
        lab.traffic.join(bystander, stream.destination)
    for stream, listener in zip(streams, listeners):
        assert (gaps(listener, stream), listener.duplicates) == (set(), 0)


def test_a_cable_whose_ends_spoke_before_it_forwarded_becomes_a_link(start):
    lab = start("linear:3", [1, 3], admission=NO_MOVES)
    source, viewer = lab.hosts
    ends = [interface(Port(switch, 3)) for switch in (1, 3)]
    run("ip", "link", "add", "gate", "type", "bridge")  # It forwards nothing while it is down.
    inner = [cable(switch, "gate")[1] for switch in (1, 3)]
    stream, listener = lab.send(source), lab.join(viewer)
    lab.controller.wait_for("the ports to be edges", settled=True)
    for name in (*ends, *inner):  # Each sends a neighbour solicitation and an MLD report.
        with open(f"/proc/sys/net/ipv6/conf/{name}/disable_ipv6", "w") as setting:
            setting.write("0")
    wait_until(lambda: lab.controller.summary()["hosts"] >= 4, "the ends' own frames")

    run("ip", "link", "set", "gate", "up")
    opened = time.monotonic()
    lab.controller.wait_for("the link", links=3, settled=True)
    assert time.monotonic() - opened < 8
    assert_broadcasts_arrive_once(lab, source, [viewer], stream)
    assert (gaps(listener, stream), listener.duplicates) == (set(), 0)


def host_on_local_port(lab, switch):
    """Move a bridge's own interface into a namespace, as a hypervisor's stack would have it."""
    number = len(lab.hosts) + 1
    host = LabHost(number, lab.testbed.mininet.addHost(f"h{number}").pid, Port(switch, LOCAL))
    run("ip", "link", "set", f"s{switch}", "up")
    run("ip", "link", "add", "link", f"s{switch}", "name", host.interface, "type", "macvlan")
    run("ip", "link", "set", host.interface, "netns", host.pid)
    with network_of(host.pid):
        disable_ipv6()
        run("ip", "address", "add", f"{host.address}/16", "dev", host.interface)
        run("ip", "link", "set", host.interface, "up")
    prepare_host(host, False)
    lab.hosts.append(host)
    return host


def test_a_sender_and_a_viewer_on_local_ports_are_served(start):
    lab = start("linear:2", [2])
    source, viewer = (host_on_local_port(lab, switch) for switch in (1, 2))
    stream = lab.send(source)
    for host in (viewer, lab.hosts[0]):
        listener = lab.join(host)
        first_packet(listener, stream)
        assert (gaps(listener, stream), listener.duplicates) == (set(), 0)


def test_with_bfd_a_silent_failure_is_repaired_at_once_and_the_link_returns(start):
    lab = start("ring:3", [1, 2], admission=NO_MOVES)
    failure.start_bfd(lab)
    stream, listener = lab.send(lab.hosts[0]), lab.join(lab.hosts[1])
    next_packets(stream, 25)
    failure.lose_frames(True)
    failure.wait_for_return(listener, stream)
    assert 0 < stream.interval * len(gaps(listener, stream)) <= 0.6
    failure.lose_frames(False)
    lab.controller.wait_for("the link", links=3)
    assert listener.duplicates == 0
