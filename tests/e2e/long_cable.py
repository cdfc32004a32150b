"""Makes a cable of a running lab long, on a kernel that has no netem.

A process in the middle of the cable holds each frame for a set time. It keeps up with a few hundred
frames a second.
"""

import select
import socket
import sys
import time
from collections import deque
from contextlib import contextmanager, suppress

from densecast.lab import processes
from densecast.lab.processes import run
from densecast.lab.testbed import interface

ALL_PROTOCOLS = 3
LONGEST_SECONDS = 600


@contextmanager
def long_cable(testbed, a, b, delay):
    """Give the cable between two switches a delay in seconds, each way, and yield its two ports.

    The cable is unplugged for a moment, and is no longer shaped. Taking one of its ports down does
    not take down the other. After the block it carries nothing.
    """
    ends = testbed.topology.between(a, b)[:2]
    names = [interface(end) for end in ends]
    for end, name in zip(ends, names):
        run("ovs-vsctl", "del-port", f"s{end.switch}", name)
    run("ip", "link", "delete", names[0])
    for name in names:
        run("ip", "link", "add", name, "up", "type", "veth", "peer", "name", f"{name}m")
        run("ip", "link", "set", f"{name}m", "up")
    log = testbed.folder / f"{names[0]}.log"
    middle = processes.start([sys.executable, __file__, delay, *(f"{n}m" for n in names)], log)
    try:
        processes.wait_until(lambda: "ready" in log.read_text(), "the long cable")
        for end, name in zip(ends, names):
            number = ["--", "set", "interface", name, f"ofport_request={end.number}"]
            run("ovs-vsctl", "add-port", f"s{end.switch}", name, *number)
        yield ends
    finally:
        processes.stop(middle)


def carry(delay, names):
    """Pass frames between two interfaces, each `delay` seconds late."""
    sockets = [socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for _ in names]
    for each, name in zip(sockets, names):
        each.bind((name, ALL_PROTOCOLS))
    other = dict(zip(sockets, reversed(sockets)))
    print("ready", flush=True)
    in_flight, end = deque(), time.monotonic() + LONGEST_SECONDS
    while (now := time.monotonic()) < end:
        with suppress(OSError):  # One end is down.
            if in_flight and in_flight[0][0] <= now:
                _, out, frame = in_flight.popleft()
                out.send(frame)
                continue
            for each in select.select(sockets, [], [], in_flight[0][0] - now if in_flight else 1)[
                0
            ]:
                frame = each.recv(2**16)
                in_flight.append((time.monotonic() + delay, other[each], frame))


if __name__ == "__main__":
    carry(float(sys.argv[1]), sys.argv[2:])
