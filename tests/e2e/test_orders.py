"""An operator's commands on real switches, judged by the packets that hosts receive."""

import sys

from benchmarks.live import NO_MOVES, first_packet, gaps, next_packets, share
from densecast.lab.processes import run


def test_a_drained_cable_is_unplugged_with_no_loss_and_a_blocked_viewer_gets_nothing(start):
    lab = start("ring:5", [1, 2, 5], admission=NO_MOVES, http={"token": "secret"})
    source, viewer, sender = lab.hosts
    cable = min(lab.testbed.topology.between(1, 2))

    def densecast(*arguments):
        return run(sys.executable, "-m", "densecast", *arguments, "--config", lab.controller.config)

    stream, screen = lab.send(source), lab.join(viewer)
    download, sink = lab.traffic.unicast(sender, viewer, 1_000_000), lab.traffic.sinks[viewer]
    first_packet(screen, stream)
    first_packet(sink, download)
    next_packets(download, 25)
    began = len(download.sent_at)

    assert "It is safe to unplug." in densecast("drain", f"s1:{cable.number}")
    lab.testbed.set_links([cable], up=False)
    assert share(sink, download, range(began, next_packets(download, 25).stop)) == 1
    # Only a packet that is between the two paths as the switch turns can be lost or doubled.
    assert len(gaps(screen, stream)) + screen.duplicates <= 1

    densecast("block", viewer.address)
    lab.controller.wait_for("the stream to end")
    assert share(screen, stream, next_packets(stream, 25)) == 0
    densecast("unblock", viewer.address, "--json")
    lab.controller.wait_for("the stream to return")
    assert share(screen, stream, next_packets(stream, 25)) == 1
