"""Sends numbered UDP streams, and counts them at receivers that join through their own kernel.

The sockets live in the hosts' namespaces, but two threads here serve them all. A process for each
host would make the processor the bottleneck.
"""

from __future__ import annotations

import heapq
import selectors
import socket
import struct
import threading
import time
from bisect import bisect_left
from contextlib import suppress
from ipaddress import ip_address
from itertools import count

from densecast.lab.namespaces import network_of
from densecast.lab.testbed import LabHost

FRAME_BYTES = 1000
LONGEST_SECONDS = 3700.0
STREAM_PORT = 5004
NUMBERING = struct.Struct("!II")
"""What each payload starts with: the stream's id, and the packet's number."""

_MCAST_JOIN_GROUP, _MCAST_JOIN_SOURCE_GROUP, _SO_TIMESTAMP, _SO_RCVBUFFORCE = 42, 46, 29, 33
_GOLDEN = 0.6180339887
_STREAM_IDS = count(1)


class NumberedStream:
    """Numbered packets from a host, `burst` at a time. `rate_bps` counts whole Ethernet frames."""

    def __init__(self, host: LabHost, destination: str, rate_bps: int, burst: int = 1) -> None:
        self.id = next(_STREAM_IDS)
        self.interval = 8 * FRAME_BYTES / rate_bps
        self.burst = burst
        self.sent_at: list[float] = []
        self.until = time.time() + LONGEST_SECONDS
        self.destination = destination
        self.socket = self._open(host)
        self._payload_bytes = FRAME_BYTES - 14 - (40 if ":" in destination else 20) - 8

    def stop(self) -> None:
        self.until = 0.0

    def numbers(self, start: float, end: float) -> range:
        """Return the numbers of the packets sent between two times."""
        return range(bisect_left(self.sent_at, start), bisect_left(self.sent_at, end))

    def emit(self) -> None:
        """Send the next burst."""
        for _ in range(self.burst):
            payload = NUMBERING.pack(self.id, len(self.sent_at)).ljust(self._payload_bytes, b"\0")
            self.sent_at.append(time.time())
            with suppress(OSError):  # A host whose link is down still counts the packet as sent.
                self._transmit(payload)

    def _open(self, host: LabHost) -> socket.socket:
        return udp_socket(host, self.destination)[0]

    def _transmit(self, payload: bytes) -> None:
        self.socket.sendto(payload, (self.destination, STREAM_PORT))


class Listener:
    """Notes when each packet to a group, or to the host's own address, arrives.

    For a group it joins, to all sources or to one, and stays a member until its socket is closed.
    """

    def __init__(self, host: LabHost, destination: str, source: LabHost | None = None) -> None:
        self.arrivals: dict[int, dict[int, float]] = {}
        self.duplicates = 0
        self.left: float | None = None
        self.socket, interface = udp_socket(host, destination)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        with suppress(PermissionError):  # Room for a burst, where the kernel allows it.
            self.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**21)
        ipv6 = self.socket.family == socket.AF_INET6
        self.socket.bind((destination, STREAM_PORT, *((0, interface) if ipv6 else ())))
        self.joined = time.time()
        if ip_address(destination).is_multicast:
            request = struct.pack("I0P", interface) + _socket_address(destination)
            if source:
                request += _socket_address(source.address6 if ipv6 else source.address)
            self.socket.setsockopt(
                socket.IPPROTO_IPV6 if ipv6 else socket.IPPROTO_IP,
                _MCAST_JOIN_SOURCE_GROUP if source else _MCAST_JOIN_GROUP,
                request,
            )

    def received(self, stream: NumberedStream) -> dict[int, float]:
        """Return the arrival time of each packet of a stream, by its number."""
        return self.arrivals.get(stream.id, {}).copy()

    def read(self) -> None:
        """Take in the packets that are waiting at the socket."""
        with suppress(OSError, struct.error):
            while True:
                payload, notes, _, _ = self.socket.recvmsg(NUMBERING.size, 64)
                stream, number = NUMBERING.unpack(payload)
                seconds, microseconds = struct.unpack("ll", notes[0][2])
                arrivals = self.arrivals.setdefault(stream, {})
                self.duplicates += number in arrivals
                arrivals.setdefault(number, seconds + microseconds / 1e6)


class Traffic:
    """Runs streams and listeners in the background, and ends them all with the `with` block."""

    def __init__(self) -> None:
        self.sinks: dict[LabHost, Listener] = {}
        self._due: list[tuple[float, int, NumberedStream]] = []
        self._selector = selectors.DefaultSelector()
        self._schedule = threading.Condition()
        self._reading = threading.Lock()
        self._running = True
        self._threads = [threading.Thread(target=job) for job in (self._send, self._receive)]

    def __enter__(self) -> Traffic:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._running = False
        for thread in self._threads:
            thread.join()
        for key in list(self._selector.get_map().values()):
            self.leave(key.data)
        for entry in self._due:
            entry[2].socket.close()
        self._selector.close()

    def start(self, stream: NumberedStream) -> NumberedStream:
        """Send a stream until it is stopped."""
        # Streams of one rate would otherwise send in step, and overflow the short queues.
        start = time.time() + stream.interval * (stream.id * _GOLDEN % 1)
        with self._schedule:
            heapq.heappush(self._due, (start, stream.id, stream))
            self._schedule.notify()
        return stream

    def send(
        self, host: LabHost, destination: str, rate_bps: int, burst: int = 1
    ) -> NumberedStream:
        return self.start(NumberedStream(host, destination, rate_bps, burst))

    def unicast(self, sender: LabHost, receiver: LabHost, rate_bps: int) -> NumberedStream:
        """Send a stream to a host's IPv4 address, where `sinks[receiver]` counts it."""
        if receiver not in self.sinks:
            self.sinks[receiver] = self.join(receiver, receiver.address)
        return self.send(sender, receiver.address, rate_bps)

    def join(self, host: LabHost, group: str, source: LabHost | None = None) -> Listener:
        listener = Listener(host, group, source)
        with self._reading:
            self._selector.register(listener.socket, selectors.EVENT_READ, listener)
        return listener

    def leave(self, listener: Listener) -> None:
        with self._reading:
            listener.left = time.time()
            listener.read()
            self._selector.unregister(listener.socket)
            listener.socket.close()

    def _send(self) -> None:
        while self._running:
            with self._schedule:
                now = time.time()
                if not self._due or self._due[0][0] > now:
                    self._schedule.wait(min(0.05, self._due[0][0] - now) if self._due else 0.05)
                    continue
                due, id, stream = heapq.heappop(self._due)
                if now > stream.until:
                    stream.socket.close()
                    continue
                # After a stall, catch up by a few packets at most: a burst would be dropped.
                due = max(due + stream.burst * stream.interval, now - 3 * stream.interval)
                heapq.heappush(self._due, (due, id, stream))
            stream.emit()

    def _receive(self) -> None:
        while self._running:
            time.sleep(0.01)  # The kernel stamps arrivals, so reading in batches loses nothing.
            with self._reading:
                for key, _ in self._selector.select(0):
                    key.data.read()


def udp_socket(host: LabHost, destination: str) -> tuple[socket.socket, int]:
    """Open a socket on a host, of the destination's family. Also return the interface's index."""
    family = socket.AF_INET6 if ":" in destination else socket.AF_INET
    with network_of(host.pid):
        opened = socket.socket(family, socket.SOCK_DGRAM)
        interface = socket.if_nametoindex(host.interface)
    opened.setblocking(False)
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    return opened, interface


def _socket_address(address: str) -> bytes:
    """Pack an address as the kernel's `sockaddr_storage`."""
    family, layout = (socket.AF_INET6, "H6x") if ":" in address else (socket.AF_INET, "H2x")
    return (struct.pack(layout, family) + socket.inet_pton(family, address)).ljust(128, b"\0")
