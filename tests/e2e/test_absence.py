"""What the controller cannot see is not gone, and what it can see is measured rightly."""

from collections import Counter

from benchmarks.disturbances import NOWHERE, QUICK_TIMERS, Disturbances, point
from benchmarks.live import GROUP, first_packet, next_packets
from densecast.lab.processes import run, wait_until
from densecast.lab.testbed import interface
from tests.e2e.frames import TaggedStream, Tap
from tests.e2e.long_cable import long_cable


def test_no_frame_loops_and_no_viewer_is_judged_again_under_many_faults(start):
    lab = start("ring:4", [1, 2, 3, 4], igmp=QUICK_TIMERS)
    outcome = Disturbances(lab, seed=1).run(steps=5)
    assert (outcome.most_copies, outcome.rejudged) == (1, 0)
    assert outcome.least_share >= 0.99


def test_links_that_flap_beside_an_absent_switch_still_carry_each_broadcast_once(start):
    lab = start("ring:3", [1, 2, 3])
    sender, *others = lab.hosts
    broadcasts = lab.traffic.start(TaggedStream(sender, "224.0.0.99", rate_bps=50_000))
    next_packets(broadcasts, 10)
    point(3, NOWHERE)
    lab.controller.wait_for("the switch to be missed", switches=2)
    for neighbour in (1, 2):
        name = interface(lab.testbed.topology.between(neighbour, 3)[0])
        for state, links in (("down", 2), ("up", 3)):
            run("ip", "link", "set", name, state)
            lab.controller.wait_for(f"the link to be {state}", links=links)
    taps, numbers = [Tap(host) for host in others], next_packets(broadcasts, 10)
    for tap in taps:
        copies = Counter(number for number, _ in tap.copies(broadcasts))
        assert [copies[number] for number in numbers[1:]] == [1] * 9


def test_viewers_return_when_their_bridge_takes_another_datapath_id(start):
    lab = start("linear:3", [1, 3])
    stream = lab.send(lab.hosts[0])
    listener = lab.join(lab.hosts[1], GROUP)
    first_packet(listener, stream)
    run("ovs-vsctl", "set", "Bridge", "s3", "other_config:datapath-id=0000aabbccddeeff")
    wait_until(lambda: "replaces it" in lab.controller.log.read_text(), "the new id")
    latest = len(stream.sent_at) + 10
    wait_until(lambda: max(listener.received(stream)) > latest, "the stream to return", 10)


def test_a_long_cable_reads_within_a_fifth(start):
    lab = start("linear:3", [1, 3])

    def delays():
        links = lab.controller.api.get("topology")["links"]
        return {link["from"] + link["to"]: link["delay_ms"] or 0 for link in links}

    with long_cable(lab.testbed, 1, 2, 0.040):
        wait_until(lambda: 32 < delays().get("s1s2", 0) < 48 and delays()["s2s3"] < 5, "delays")


def test_known_hosts_that_have_not_talked_can_talk_with_the_controller_killed(start):
    vlans = [{"id": 10, "untagged": [{"switch": n, "port": 4} for n in (1, 3)]}]
    lab = start("ring:4", [1, 3, 1, 3], vlans=vlans)
    taps = {host: Tap(host) for host in lab.hosts}
    for host in lab.hosts:
        lab.traffic.join(host, GROUP)
    lab.controller.wait_for("the hosts to be known", hosts=4)
    lab.controller.process.kill()
    lab.controller.process.wait()
    plain, other_plain, on_10, other_on_10 = lab.hosts
    pairs = (plain, other_plain), (other_on_10, on_10)
    streams = {
        receiver: lab.traffic.unicast(sender, receiver, 200_000) for sender, receiver in pairs
    }
    stray = lab.traffic.start(TaggedStream(plain, on_10.address, rate_bps=200_000, to=on_10))
    next_packets(stray, 20)
    for receiver, stream in streams.items():
        copies = Counter(number for number, _ in taps[receiver].copies(stream))
        assert ([copies[n] for n in range(20)], taps[receiver].vlans(stream)) == ([1] * 20, {()})
    for host, tap in taps.items():
        others = [stream for receiver, stream in streams.items() if receiver != host]
        assert not any(map(tap.copies, [stray, *others]))
