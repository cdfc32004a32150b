"""A protected stream outlives the failure of a link, with no help from the controller."""

import pytest

from benchmarks.failure import hung, lose_carrier, lose_frames, start_bfd
from benchmarks.live import GROUP, GROUP6, NO_MOVES, gaps, next_packets
from densecast.lab.processes import run, wait_until
from densecast.lab.testbed import interface

PROTECTED = [{"group": group, "rate": "1Mbit", "protect": True} for group in (GROUP, GROUP6)]


@pytest.mark.parametrize("group", [GROUP, GROUP6])
def test_a_protected_stream_outlives_one_link_and_after_the_repair_another(start, tmp_path, group):
    (mesh := tmp_path / "mesh.edges").write_text("1 2\n1 3\n1 4\n2 3\n2 4\n3 4\n")
    lab = start(str(mesh), [1, 2, 3], ipv6=group == GROUP6, channels=PROTECTED, admission=NO_MOVES)
    stream = lab.send(lab.hosts[0], group)
    listeners = [lab.join(host, group) for host in lab.hosts[1:]]
    for far, links in ((2, 5), (3, 4)):
        before = next_packets(stream, 10).stop
        with hung(lab):
            run("ip", "link", "set", interface(lab.testbed.topology.between(1, far)[0]), "down")
            during = next_packets(stream, 50)
            for listener in listeners:
                assert set(during[25:]) <= listener.received(stream).keys()
        lab.controller.wait_for("the repair", links=links)
        for listener in listeners:
            # A busy machine can hold up the switch, so how few packets go is left to the benchmark.
            assert {n for n in gaps(listener, stream) if n >= before} <= set(range(during[25]))
    assert max(listener.duplicates for listener in listeners) <= 4


def test_bfd_turns_a_protected_stream_off_a_link_that_fails_silently(start):
    lab = start("ring:4", [1, 2], channels=PROTECTED, admission=NO_MOVES)
    start_bfd(lab)
    stream = lab.send(lab.hosts[0])
    listener = lab.join(lab.hosts[1])
    with hung(lab):
        lose_frames(True)
        latest = len(stream.sent_at) + 5
        wait_until(lambda: max(listener.received(stream), default=0) > latest, "the stream", 4)


def test_a_repair_over_a_long_control_channel_doubles_no_packet(start):
    lab = start("ring:4", [1, 2, 4], control_delay=0.05, admission=NO_MOVES)
    stream = lab.send(lab.hosts[0])
    cut_off, elsewhere = (lab.join(host) for host in lab.hosts[1:])
    next_packets(stream, 25)
    lose_carrier(True)
    lab.controller.wait_for("the repair", links=3)
    assert set(next_packets(stream)) <= cut_off.received(stream).keys()
    assert (gaps(elsewhere, stream), elsewhere.duplicates, cut_off.duplicates) == (set(), 0, 0)
