"""When not everything fits, some streams arrive whole and the others not at all."""

import time

from benchmarks.live import GROUP, GROUP6, first_packet, next_packets, share
from densecast.lab.processes import wait_until

GROUPS = [f"239.1.0.{n}" for n in range(1, 5)]
BY_REVENUE = [{"group": g, "rate": "1Mbit", "revenue": n} for n, g in enumerate(GROUPS, 1)]


def shares(listeners, streams, count=200):
    """Return the share of the next packets that each listener gets of its stream."""
    began = time.time()
    next_packets(streams[0], count)
    end = began + count * streams[0].interval
    found = [share(k, s, s.numbers(began, end)) for k, s in zip(listeners, streams)]
    print("shares:", *(f"{part:.2%}" for part in found))
    return [1 if part >= 0.99 else part for part in found]


def wait_for_admitted(lab, count, within):
    began, summary = time.time(), lab.controller.summary
    wait_until(lambda: summary()["active"]["admitted"] == count, f"{count} to stay", within)
    print(f"{count} admitted after {time.time() - began:.2f} s")
    lab.controller.wait_for("the switches")


def explanation(lab, host, group):
    return " ".join(lab.controller.api.get("explain", host=host.address, group=group)["text"])


def test_a_hosts_port_carries_only_what_fits(start):
    ports = [{"switch": 2, "port": 2, "capacity": "2.5Mbit"}]
    lab = start("linear:2", [1, 2], links={"ports": ports})
    source, viewer = lab.hosts
    streams = [lab.send(source, group) for group in GROUPS]
    listeners = [lab.join(viewer, group) for group in GROUPS]
    assert shares(listeners, streams) == [1, 1, 0, 0]
    assert "port 2" in explanation(lab, viewer, GROUPS[3])


def test_a_cut_in_capacity_keeps_the_most_revenue_and_the_rest_return(start):
    lab = start("linear:2", [1, 2], "5Mbit", channels=BY_REVENUE)
    source, viewer = lab.hosts
    streams = [lab.send(source, group) for group in GROUPS]
    listeners = [lab.join(viewer, group) for group in GROUPS]
    assert shares(listeners, streams, 100) == [1, 1, 1, 1]
    cut = time.time()
    lab.reload(links={"capacity": "2.5Mbit"})
    wait_for_admitted(lab, 2, within=4)
    assert shares(listeners, streams) == [0, 0, 1, 1]
    for listener, stream in zip(listeners[2:], streams[2:]):
        assert share(listener, stream, stream.numbers(cut, time.time() - 0.25)) == 1
    lab.reload(links={"capacity": "5Mbit"})
    wait_for_admitted(lab, 4, within=15)
    assert shares(listeners, streams, 100) == [1, 1, 1, 1]


def test_sources_of_unknown_rate_are_cut_down_to_what_fits(start):
    lab = start("linear:2", 4 * [1] + 4 * [2], "5Mbit", channels=[])
    listeners = [lab.traffic.join(host, group) for host, group in zip(lab.hosts[4:], GROUPS)]
    began = time.time()
    streams = [lab.traffic.send(host, group, 2_000_000) for host, group in zip(lab.hosts, GROUPS)]

    def two_stay(count):
        return sorted(shares(listeners, streams, count)) == [0, 0, 1, 1]

    wait_until(lambda: two_stay(125), "two to stay", 10)
    print(f"two stayed within {time.time() - began:.1f} s")
    assert two_stay(750)


def test_priority_displaces_the_least_revenue(start):
    urgent = {"group": GROUPS[3], "rate": "1Mbit", "revenue": 1, "priority": 1}
    lab = start("linear:2", [1, 2], "3500kbit", channels=[*BY_REVENUE[:3], urgent])
    source, viewer = lab.hosts
    order = [GROUPS[n] for n in (1, 0, 2, 3)]  # The least revenue is neither oldest nor newest.
    streams = [lab.send(source, group) for group in order]
    listeners = [lab.join(viewer, group) for group in order[:3]]
    assert shares(listeners, streams, 50) == [1, 1, 1]
    listeners.append(lab.join(viewer, order[3]))
    print(f"served in {first_packet(listeners[3], streams[3]):.3f} s")
    assert first_packet(listeners[3], streams[3]) < 2
    assert shares(listeners, streams) == [1, 0, 1, 1]


def test_both_families_share_a_link(start):
    lab = start("linear:2", [1, 2], "1.5Mbit", ipv6=True)
    source, viewer = lab.hosts
    streams = [lab.send(source, group) for group in (GROUP, GROUP6)]
    listeners = [lab.join(viewer, group) for group in (GROUP, GROUP6)]
    assert shares(listeners, streams, 100) == [1, 0]
    lab.traffic.leave(listeners[0])
    first_packet(listeners[1], streams[1], timeout=5)
    assert shares(listeners[1:], streams[1:], 100) == [1]
