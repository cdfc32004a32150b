"""Moves the calling thread between network namespaces. Sockets and children stay where made."""

from __future__ import annotations

import ctypes
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from densecast.inputs.errors import InputError

_CLONE_NEWNET = 0x40000000


@contextmanager
def private_network() -> Iterator[None]:
    """Enter a new namespace that has only loopback, and that ends with its last process."""
    with _returning():
        if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
            cause = os.strerror(ctypes.get_errno())
            raise InputError(
                f"cannot make a network namespace ({cause}); a container must be --privileged"
            )
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        disable_ipv6()
        yield


@contextmanager
def network_of(pid: int) -> Iterator[None]:
    """Enter the network namespace of a process."""
    with _returning(), open(f"/proc/{pid}/ns/net", "rb") as namespace:
        _enter(namespace.fileno())
        yield


def disable_ipv6() -> None:
    """Turn IPv6 off in the current namespace, where its chatter would count as other traffic."""
    for scope in ("all", "default"):
        setting = Path(f"/proc/sys/net/ipv6/conf/{scope}/disable_ipv6")
        if setting.exists():
            setting.write_text("1")


@contextmanager
def _returning() -> Iterator[None]:
    with open("/proc/thread-self/ns/net", "rb") as original:
        try:
            yield
        finally:
            if not os.path.samestat(os.fstat(original.fileno()), os.stat(original.name)):
                _enter(original.fileno())


def _enter(descriptor: int) -> None:
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")
