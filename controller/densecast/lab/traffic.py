"""Numbered UDP streams, and receivers that join through their host's own kernel.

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
from itertools import count

from densecast.lab.namespaces import network_of
from densecast.lab.testbed import Host

FRAME_BYTES = 1000
LONGEST_SECONDS = 3700.0
_PORT, _DISCARD_PORT = 5004, 9
_HEADER = struct.Struct("!II")
_PAYLOAD_BYTES = FRAME_BYTES - 14 - 20 - 8
_IP_ADD_SOURCE_MEMBERSHIP, _SO_TIMESTAMP = 39, 29
_GOLDEN = 0.6180339887


class Stream:
    """`rate_bps` counts whole Ethernet frames, as the switches do."""

    def __init__(self, id: int, host: Host, destination: str, rate_bps: int) -> None:
        self.id = id
        self.interval = 8 * FRAME_BYTES / rate_bps
        self.sent_at: list[float] = []
        self.until = time.time() + LONGEST_SECONDS
        self.socket = _socket(host)
        multicast = socket.inet_aton(destination)[0] >= 224
        self._destination = (destination, _PORT if multicast else _DISCARD_PORT)

    def stop(self) -> None:
        self.until = 0.0

    def numbers(self, start: float, end: float) -> range:
        """The packets sent between two times."""
        return range(bisect_left(self.sent_at, start), bisect_left(self.sent_at, end))

    def emit(self) -> None:
        payload = _HEADER.pack(self.id, len(self.sent_at)).ljust(_PAYLOAD_BYTES, b"\0")
        self.sent_at.append(time.time())
        with suppress(OSError):  # A host whose link is down still counts the packet as sent.
            self.socket.sendto(payload, self._destination)


class Listener:
    """One membership, with the arrival time of every packet, by stream and number."""

    def __init__(self, host: Host, group: str, source: Host | None) -> None:
        self.arrivals: dict[int, dict[int, float]] = {}
        self.duplicates = 0
        self.left: float | None = None
        self.socket = _socket(host)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self.socket.bind((group, _PORT))
        addresses = [group, host.address, *([source.address] if source else [])]
        option = _IP_ADD_SOURCE_MEMBERSHIP if source else socket.IP_ADD_MEMBERSHIP
        self.joined = time.time()
        self.socket.setsockopt(
            socket.IPPROTO_IP, option, b"".join(map(socket.inet_aton, addresses))
        )

    def received(self, stream: Stream) -> dict[int, float]:
        return self.arrivals.get(stream.id, {}).copy()

    def read(self) -> None:
        with suppress(OSError, struct.error):
            while True:
                payload, notes, _, _ = self.socket.recvmsg(_HEADER.size, 64)
                stream, number = _HEADER.unpack(payload)
                seconds, microseconds = struct.unpack("ll", notes[0][2])
                arrivals = self.arrivals.setdefault(stream, {})
                self.duplicates += number in arrivals
                arrivals.setdefault(number, seconds + microseconds / 1e6)


class Traffic:
    """Leaving the `with` block stops every stream and ends every membership."""

    def __init__(self) -> None:
        self._ids = count(1)
        self._due: list[tuple[float, int, Stream]] = []
        self._sinks: dict[Host, socket.socket] = {}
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
        for open_socket in (*self._sinks.values(), *(stream.socket for _, _, stream in self._due)):
            open_socket.close()
        self._selector.close()

    def send(self, host: Host, destination: str, rate_bps: int) -> Stream:
        stream = Stream(next(self._ids), host, destination, rate_bps)
        # Streams of one rate would otherwise send in step, and overflow the short queues.
        start = time.time() + stream.interval * (stream.id * _GOLDEN % 1)
        with self._schedule:
            heapq.heappush(self._due, (start, stream.id, stream))
            self._schedule.notify()
        return stream

    def unicast(self, sender: Host, receiver: Host, rate_bps: int) -> Stream:
        if receiver not in self._sinks:  # With no socket there, ICMP errors would flow back.
            self._sinks[receiver] = _socket(receiver)
            self._sinks[receiver].bind(("", _DISCARD_PORT))
        return self.send(sender, receiver.address, rate_bps)

    def join(self, host: Host, group: str, source: Host | None = None) -> Listener:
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
                due = max(due + stream.interval, now - 3 * stream.interval)
                heapq.heappush(self._due, (due, id, stream))
            stream.emit()

    def _receive(self) -> None:
        while self._running:
            time.sleep(0.01)  # The kernel stamps arrivals, so reading in batches loses nothing.
            with self._reading:
                for key, _ in self._selector.select(0):
                    key.data.read()


def _socket(host: Host) -> socket.socket:
    with network_of(host.pid):
        opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    opened.setblocking(False)
    return opened
