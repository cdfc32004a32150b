"""A shadow policy. It gets the same events in a process of its own, and so delays nothing."""

from __future__ import annotations

import logging
import os
import socket
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress

from densecast.ledger.earnings import Totals
from densecast.ledger.events import Event, Tick
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import Rules
from densecast.store.codec import decode, decode_event, encode, encode_event

log = logging.getLogger("densecast")

MOST_BACKLOG = 64 * 2**20


class Shadow:
    """Starts a shadow's process and talks to it, without ever waiting for it."""

    def __init__(self, rules: Rules) -> None:
        self.policy = rules.policy
        self.totals = Totals()
        self.running = True
        self._outgoing = bytearray()
        self._incoming = b""
        self._socket, theirs = socket.socketpair()
        self._socket.setblocking(False)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, encode(rules), str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
        os.setpriority(os.PRIO_PROCESS, self._process.pid, 19)

    def exchange(self, events: Iterable[Event]) -> None:
        """Pass on events, and collect the totals with which it answers each tick."""
        if not self.running:
            return
        self._outgoing += "".join([encode_event(event) + "\n" for event in events]).encode()
        try:
            with suppress(BlockingIOError):
                del self._outgoing[: self._socket.send(self._outgoing)]
            with suppress(BlockingIOError):
                if not (received := self._socket.recv(2**16)):
                    raise OSError("it has ended")
                *lines, self._incoming = (self._incoming + received).split(b"\n")
                self.totals = decode(Totals, lines[-1].decode()) if lines else self.totals
            if len(self._outgoing) > MOST_BACKLOG:
                raise OSError("it cannot keep up")
        except OSError as error:
            log.error("stopped the shadow policy %s: %s", self.policy, error)
            self.close()

    def close(self) -> None:
        """End the process. Its last totals stay."""
        self.running = False
        self._outgoing.clear()
        self._socket.close()
        self._process.kill()
        self._process.wait()


def _run_shadow(rules: Rules, descriptor: int) -> None:
    """Run the shadow's ledger on the events from a socket, and answer each tick with totals."""
    ledger = Ledger(rules, is_logged=False)
    with socket.socket(fileno=descriptor) as controller, suppress(ConnectionError):
        controller.setblocking(True)
        for line in controller.makefile():
            if not line.endswith("\n"):
                break
            event = decode_event(line)
            ledger.apply(event)
            ledger.finish_repairs()
            ledger.take_changes()
            if isinstance(event, Tick):
                controller.sendall(encode(ledger.totals(event.time)).encode() + b"\n")


if __name__ == "__main__":
    _run_shadow(decode(Rules, sys.argv[1]), int(sys.argv[2]))
