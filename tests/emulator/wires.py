"""The emulated switches' TCP connections to a controller on loopback."""

from __future__ import annotations

import selectors
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from tests.emulator.network import Network
from tests.emulator.switch import BARRIER, CHANGES, HELLO


class Wires:
    """Connects each switch, and moves bytes in `pump`. `last_change` is when a table changed."""

    def __init__(self, network: Network, port: int) -> None:
        self.last_change = time.perf_counter()
        self._network = network
        self._selector = selectors.DefaultSelector()
        self._sockets: dict[int, socket.socket] = {}
        for id, switch in network.switches.items():
            self._sockets[id] = wire = socket.create_connection(("127.0.0.1", port))
            wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            wire.setblocking(False)
            self._selector.register(wire, selectors.EVENT_READ, switch)
            switch.hang_up()
            switch.say(HELLO)
            network.talking.add(id)
            self.pump(0.002)

    def pump(self, timeout: float = 0.01) -> None:
        self._speak()
        for key, _ in self._selector.select(0.001 if self._network.talking else timeout):
            switch, data = key.data, key.fileobj.recv(2**18)
            if not data:
                raise ConnectionError(f"the controller dropped switch {switch.id}")
            switch.inbox += data
            while (kind := switch.step()) is not None:
                if kind == BARRIER or kind in CHANGES:
                    self.last_change = time.perf_counter()
            self._network.talking.add(switch.id)
            self._speak(switch.id)
        self._speak()

    def until(self, condition: Callable[[], object], timeout: float = 600) -> None:
        deadline = time.perf_counter() + timeout
        while not condition():
            if time.perf_counter() > deadline:
                raise TimeoutError("the controller did not get there")
            self.pump()

    def idle(self, seconds: float) -> None:
        end = time.perf_counter() + seconds
        while (left := end - time.perf_counter()) > 0:
            self.pump(min(left, 0.01))

    def close(self) -> None:
        for wire in self._sockets.values():
            wire.close()
        self._selector.close()

    def _speak(self, *ids: int) -> None:
        for id in ids or list(self._network.talking):
            outbox = self._network.switches[id].outbox
            if id not in self._sockets:
                outbox.clear()  # A switch that is not connected yet has nobody to tell.
            with suppress(BlockingIOError):
                del outbox[: self._sockets[id].send(outbox) if outbox else 0]
            if not outbox:
                self._network.talking.discard(id)
