"""From a black screen to its cause, on real switches and with the real commands."""

import sys

from benchmarks.live import GROUP, first_packet, next_packets, share
from densecast.lab.processes import run, wait_until
from densecast.network.links import Port

SETTINGS = {
    "channels": [
        {"group": GROUP, "name": "News", "rate": "1Mbit"},
        {"group": "239.1.0.2", "name": "Sport", "senders": "10.0.0.99"},
        {"group": "239.1.0.3", "name": "Cinema", "rate": "20Gbit"},
    ],
    "subscribers": [{"hosts": "10.0.0.3", "switch": 1, "port": 9}],
}


def densecast(*arguments):
    return run(sys.executable, "-m", "densecast", *arguments)


def test_explain_names_the_cause_of_each_black_screen(start):
    lab = start("linear:3", [1, 3, 2], **SETTINGS)
    source, viewer, misplaced = lab.hosts

    def expect(about, words):
        def told():
            return " ".join(lab.controller.api.get("explain", q=about)["text"])

        wait_until(lambda: words in told(), f"explain {about} to say {words!r}")

    stream = lab.send(source)
    screen = lab.join(viewer)
    first_packet(screen, stream)
    for group in ("239.1.0.2", "239.1.0.3", "232.1.1.1"):
        lab.traffic.send(source, group, 100_000)
        lab.traffic.join(viewer, group)
    lab.traffic.join(misplaced, GROUP)
    expect("10.0.0.2 Sport", "channels.senders, which lists 10.0.0.99")
    expect("10.0.0.2 Cinema", "the channel needs 20Gbit, and the link carries")
    expect("10.0.0.2 232.1.1.1", "it named no source")
    expect("10.0.0.3", "ties that address to another port, s1 port 9")
    assert "The stream comes by s1 > s2 > s3." in densecast(
        "explain", "10.0.0.2", f"udp://@{GROUP}:5000"
    )
    assert "Cinema" in densecast("channels")
    assert "no request" in densecast("members")

    port = ("-OOpenFlow13", "mod-port", "s3", viewer.port.number)
    run("ovs-ofctl", *port, "no-forward")
    expect("10.0.0.2 News", "The viewer's port, s3 port 2, is dropping the stream")
    assert share(screen, stream, next_packets(stream, 20)) == 0
    run("ovs-ofctl", *port, "forward")
    expect("10.0.0.2 News", "The stream comes by")

    lab.testbed.set_links([Port(2, 2)], up=False)
    expect("10.0.0.2 News", "between s2 port 2 and s3 port 1 has been down since")
    stream.stop()
    expect("News", "The source has been silent since")
    status = densecast("status")
    assert ("is down" in status, "is silent, with 1 viewer waiting" in status) == (True, True)

    for switch in ("s1", "s2", "s3"):
        run("ovs-vsctl", "del-controller", switch)
    expect("10.0.0.9 News", "No switch is connected")
