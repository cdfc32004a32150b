"""An admitted stream arrives whole, whatever else is on its links."""

import re
import socket
import struct
import subprocess
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from benchmarks.live import GROUP, first_packet, next_packets, running_on, share
from densecast.lab.namespaces import network_of
from densecast.lab.processes import wait_until
from densecast.lab.testbed import pace_links
from densecast.lab.traffic import STREAM_PORT
from tests.e2e.frames import Tap

MBIT = 1_000_000
TS_SYNC_BYTE = 0x47
FIRST_BURST = 3
"""What a flood's first burst can push out of these links' queues, which hold eight packets."""


@contextmanager
def download(sender, receiver):
    """Run a TCP transfer for up to 30 s, and yield a function for its Mbit/s since a time."""
    with network_of(receiver.pid):
        server = socket.create_server((receiver.address, 0))
    with network_of(sender.pid):
        outgoing = socket.create_connection(server.getsockname(), timeout=10)
    incoming, reads, end = server.accept()[0], [], time.time() + 30
    outgoing.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def send():
        with suppress(OSError):
            while time.time() < end:
                outgoing.sendall(bytes(8192))

    def receive():
        with suppress(OSError):
            while data := incoming.recv(65536):
                reads.append((time.time(), len(data)))

    def mbps(since):
        return 8 * sum(size for at, size in reads if at > since) / (time.time() - since) / MBIT

    threads = [threading.Thread(target=job) for job in (send, receive)]
    with server, incoming, outgoing:
        for thread in threads:
            thread.start()
        try:
            yield mbps
        finally:
            for connection in (outgoing, incoming):
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
            for thread in threads:
                thread.join()


def whole(listener, stream, count=300, excused=0):
    """Check that 99% of the next packets arrive, but for `excused` ones, and print the figure."""
    arrived = share(listener, stream, next_packets(stream, count))
    print(f"{arrived:.2%} of {count} packets arrived")
    assert arrived >= 0.99 - excused / count


def watched(lab):
    """Start a 1Mbit stream from the first host, and return it with the second host's listener."""
    stream, listener = lab.send(lab.hosts[0]), lab.join(lab.hosts[1])
    first_packet(listener, stream)
    return listener, stream


def test_beside_a_download_which_gets_the_rest(start):
    lab = start("linear:2", [1, 2, 1, 2], "5Mbit")
    pace_links(lab.testbed.topology)
    listener, stream = watched(lab)
    began = time.time()
    with download(*lab.hosts[2:]) as mbps:
        numbers = next_packets(stream, 525)
        # TCP's slow start overflows the short queue, for about a tenth of a second.
        assert share(listener, stream, numbers[:25]) >= 0.4
        assert share(listener, stream, numbers[25:]) >= 0.99
        print(f"TCP got {mbps(began):.2f} Mbit/s")
        assert mbps(began) >= 2.5


@pytest.mark.parametrize(("to", "least"), [("10.0.0.4", 0.25), ("10.0.255.255", 0.02)])
def test_beside_a_flood_of_unicast_or_broadcast(start, to, least):
    lab = start("linear:3", [1, 3, 1, 3], "5Mbit")
    listener, stream = watched(lab)
    sink, flood = lab.traffic.join(lab.hosts[3], to), lab.traffic.send(lab.hosts[2], to, 10 * MBIT)
    whole(listener, stream, excused=FIRST_BURST)
    assert least < len(sink.received(flood)) / len(flood.sent_at) < 0.5
    assert lab.controller.summary()["links"] == 2


def test_a_join_takes_its_share_from_a_download(start):
    lab = start("linear:2", [1, 2, 1, 2], "5Mbit", links={"stream_share": 0.6})
    pace_links(lab.testbed.topology)
    stream = lab.send(lab.hosts[0])

    def measured():
        return any(k["other_bps"] > 4.2 * MBIT for k in lab.controller.api.get("topology")["links"])

    with download(*lab.hosts[2:]):
        wait_until(measured, "the download to fill the link")
        listener = lab.join(lab.hosts[1])
        print(f"served in {first_packet(listener, stream):.3f} s")
        assert first_packet(listener, stream) < 2
        whole(listener, stream)


def test_key_frames_arrive_whole(start):
    lab = start("linear:2", [1, 2], "100Mbit")
    stream = lab.send(lab.hosts[0], rate="640kbit", burst=40)
    listener = lab.join(lab.hosts[1])
    first_packet(listener, stream)
    sent = next_packets(stream, 280)
    bursts = [range(n, n + 40) for n in sent[:-39] if n % 40 == 0]
    assert len(bursts) >= 6
    assert [share(listener, stream, burst) for burst in bursts] == [1] * len(bursts)


def test_variable_bit_rate_video_passes_the_policer(start):
    lab = start("linear:2", [1, 2], "100Mbit")
    source, viewer = lab.hosts
    # A new source's first packets go through the controller, and later ones can overtake them.
    _, announcement = watched(lab)
    announcement.stop()
    tap = Tap(viewer)
    encoder = (
        "ffmpeg -nostdin -re -f lavfi -i testsrc2=size=640x360:rate=25 -frames:v 100"
        " -c:v mpeg2video -g 12 -b:v 1M -maxrate 1M -bufsize 500k -f mpegts"
    )
    target = f"udp://{GROUP}:{STREAM_PORT}?pkt_size=1316"
    with running_on(lab.testbed, source, *encoder.split(), target, log="ffmpeg.log") as ffmpeg:
        assert ffmpeg.wait(60) == 0
    snmp = Path(f"/proc/{source.pid}/net/snmp").read_text()
    udp = dict(zip(*(line.split() for line in re.findall("^Udp: (.*)", snmp, re.M))))
    sent = int(udp["OutDatagrams"]) - len(announcement.sent_at)

    def video():
        datagrams = [f for f in tap.frames() if f.ip and f.ip.p == socket.IPPROTO_UDP]
        return [frame for frame in datagrams if frame.ip.data.data[0] == TS_SYNC_BYTE]

    wait_until(lambda: len(video()) == sent, f"all {sent} datagrams", 2)
    bits = Counter()
    for frame in video():
        bits[int(frame.time / 0.04)] += 8 * len(frame.payload)
    print(f"{sent} datagrams; {max(bits.values()) / 0.04 / MBIT:.1f} Mbit/s in the busiest frame")
    assert max(bits.values()) > 2 * 0.04 * MBIT
    decoded = subprocess.run(
        ["ffmpeg", "-v", "error", "-f", "mpegts", "-i", "-", "-f", "framecrc", "-"],
        input=b"".join(frame.ip.data.data for frame in video()),
        capture_output=True,
    )
    assert (len(re.findall(rb"^0,", decoded.stdout, re.M)), decoded.stderr) == (100, b"")


def test_a_sender_over_its_rate_harms_nobody(start):
    lab = start("linear:2", [1, 2, 1, 2], "2500kbit")
    listener, stream = watched(lab)
    greedy = lab.send(lab.hosts[2], "239.1.0.2", "4Mbit")
    policed = lab.join(lab.hosts[3], "239.1.0.2")
    first_packet(policed, greedy)
    next_packets(greedy, 250)  # The policer's burst is spent.
    began = time.time()
    whole(listener, stream)
    assert 0.2 < share(policed, greedy, greedy.numbers(began, time.time() - 0.25)) < 0.3
    told = lab.controller.api.get("explain", host=lab.hosts[3].address, group="239.1.0.2")
    assert "drop" in " ".join(told["text"])
