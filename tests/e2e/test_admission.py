"""Admission, judged by the packets that hosts count."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.live import GROUP, NO_MOVES, first_packet, gaps, next_packets
from densecast.lab.namespaces import network_of
from densecast.lab.processes import run, wait_until
from tests.conftest import REPOSITORY
from tests.rig import worth

FIGURE_2 = {
    "admission": {"density": 0.5, "gamma": 0.5},
    "links": {"pricing": "hops"},
    "subscribers": worth(0.5, 1, 1.5),
}


def launcher(name):
    if name == "osken-manager":
        return shutil.which(name, path=Path(sys.executable).parent)
    script = REPOSITORY / "scripts" / "ryu-environment"
    if subprocess.run([script, "--find-python"], capture_output=True).returncode:
        pytest.skip("stock Ryu needs Python 3.9")
    subprocess.run([script], check=True)
    return REPOSITORY / ".venv-ryu" / "bin" / name


@pytest.mark.parametrize("name", ["osken-manager", "ryu-manager"])
def test_figure_2(start, name):
    lab = start("linear:4", [1, 2, 3, 4], command=[launcher(name), "densecast.app"], **FIGURE_2)
    stream = lab.send(lab.hosts[3])
    a, b = lab.join(lab.hosts[0]), lab.join(lab.hosts[1])
    next_packets(stream)
    assert a.received(stream) == b.received(stream) == {}
    c = lab.join(lab.hosts[2])
    for listener in (b, c):  # Open vSwitch's caches follow a barrier by some milliseconds.
        first_packet(listener, stream)
    sent = set(next_packets(stream))
    assert sent <= b.received(stream).keys() & c.received(stream).keys()
    assert a.received(stream) == {}


def load(lab, sender, receiver):
    """Fill the link between two hosts' switches, and wait until the controller has seen that."""
    stream = lab.traffic.unicast(sender, receiver, 1_900_000)
    ends = [f"s{host.port.switch}" for host in (sender, receiver)]

    def seen():
        links = lab.controller.api.get("topology")["links"]
        return any([k["from"], k["to"]] == ends and k["other_bps"] > 1_500_000 for k in links)

    wait_until(seen, "the load to be measured")
    return stream


def test_a_tree_goes_round_a_link_that_unicast_fills(start):
    lab = start("ring:3", [1, 2], "2Mbit")
    stream = lab.send(lab.hosts[0])
    load(lab, *lab.hosts)
    listener, before = lab.join(lab.hosts[1]), lab.testbed.sent_bytes()
    first_packet(listener, stream)
    assert set(next_packets(stream)) <= listener.received(stream).keys()
    assert lab.testbed.sent_bytes()[3, 1] - before[3, 1] >= 100_000


def test_members_see_no_gap_or_duplicate_and_the_last_leaves_only_a_drop(start):
    lab = start("ring:5", [1, 3, 2, 3, 4, 5], admission=NO_MOVES)
    source, steady, *others = lab.hosts
    stream = lab.send(source)
    member = lab.join(steady)
    for _ in range(2):
        visitors = [lab.join(host) for host in others]
        end = next_packets(stream, 25).stop
        for visitor in visitors:
            arrivals = visitor.received(stream).keys()
            assert (set(range(min(arrivals), end)) - arrivals, visitor.duplicates) == (set(), 0)
            lab.traffic.leave(visitor)
        wait_until(lambda: lab.controller.summary()["active"]["admitted"] == 1, "the leaves")
    assert (gaps(member, stream), member.duplicates) == (set(), 0)
    lab.traffic.leave(member)

    def leftovers():
        lines = [
            line
            for switch in range(1, 6)
            for what in ("dump-flows", "dump-groups")
            for line in run("ovs-ofctl", "-O", "OpenFlow13", what, f"s{switch}").splitlines()
        ]
        return [line.split()[-1] for line in lines if GROUP in line or "group_id" in line]

    wait_until(lambda: leftovers() == ["actions=drop"], "the tree to go")
    assert not any(link["reserved_bps"] for link in lab.controller.api.get("topology")["links"])


def test_hosts_of_every_igmp_version_and_source_specific_joins(start):
    lab = start("linear:2", [1, 1, 2, 2, 2])
    for version, host in enumerate(lab.hosts[2:4], 1):
        with network_of(host.pid):
            Path("/proc/sys/net/ipv4/conf/all/force_igmp_version").write_text(str(version))
    wanted, other = (lab.send(host) for host in lab.hosts[:2])
    listeners = [lab.traffic.join(host, GROUP) for host in lab.hosts[2:4]]
    picky = lab.traffic.join(lab.hosts[4], GROUP, source=lab.hosts[0])
    lab.controller.wait_for("the joins", requests=5)
    for listener in listeners:
        assert gaps(listener, wanted) == gaps(listener, other) == set()
    assert (gaps(picky, wanted), picky.received(other)) == (set(), {})
