"""Runs private Open vSwitch daemons, leaving the machine's own switches untouched."""

from __future__ import annotations

import ctypes
import errno
import os
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

from densecast.inputs.errors import InputError
from densecast.lab import processes
from densecast.lab.namespaces import private_network

_PACKAGES = {
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "ethtool": "ethtool",
    "tc": "iproute2",
    "setpriv": "util-linux",
}
_SYSTEM_PATH = ":/usr/local/sbin:/usr/sbin:/sbin"
_SEND_BUFFER_BYTES, _RECEIVE_BUFFER_BYTES = 2**29, 2**21
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SYS_PIDFD_GETFD = 32, 33, 438


def check_machine() -> None:
    """Raise InputError, naming what is missing, unless this machine can run the lab."""
    if sys.platform != "linux":
        raise InputError("the lab needs Linux; densecast simulate works anywhere")
    if os.geteuid():
        raise InputError("the lab needs root, to make network namespaces; run it with sudo")
    path = os.environ.get("PATH", "") + _SYSTEM_PATH
    missing = {
        tool: package for tool, package in _PACKAGES.items() if not shutil.which(tool, path=path)
    }
    if missing:
        packages = " ".join(dict.fromkeys(missing.values()))
        raise InputError(f"{', '.join(missing)} not found; run: apt-get install {packages}")
    if datapath() == "user" and not Path("/dev/net/tun").exists():
        raise InputError("Open vSwitch needs its kernel module or /dev/net/tun, and has neither")


def datapath() -> str:
    return "kernel" if Path("/sys/module/openvswitch").exists() else "user"


@contextmanager
def private_openvswitch() -> Iterator[Path]:
    """Start the daemons in a new network namespace, and yield their temporary folder.

    Inside the block, `ovs-vsctl` and `ovs-ofctl` reach these daemons.
    """
    if sys.platform == "linux" and not os.geteuid() and shutil.which("modprobe"):
        subprocess.run(["modprobe", "-q", "openvswitch"], capture_output=True, check=False)
    check_machine()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 2**16), most_files))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="densecast-")))
        places = {f"OVS_{name}DIR": str(folder) for name in ("RUN", "DB", "LOG", "SYSCONF")}
        # Under sudo, commands typed at Mininet's prompt would not find densecast.
        places["PATH"] = f"{os.environ.get('PATH', '')}{_SYSTEM_PATH}:{Path(sys.executable).parent}"
        stack.enter_context(patch.dict(os.environ, places))
        stack.enter_context(private_network())

        database, address, log = folder / "conf.db", folder / "db.sock", folder / "openvswitch.log"
        processes.run("ovsdb-tool", "create", database)
        server = processes.start(["ovsdb-server", database, f"--remote=punix:{address}"], log)
        stack.callback(processes.stop, server)
        processes.wait_until(address.exists, "ovsdb-server")
        processes.run("ovs-vsctl", "--no-wait", "init")
        options = ["--disable-system"] if datapath() == "user" else []
        daemon = processes.start(["ovs-vswitchd", f"unix:{address}", "--pidfile", *options], log)
        stack.callback(processes.stop, daemon)
        processes.wait_until((folder / "ovs-vswitchd.pid").exists, "ovs-vswitchd")
        yield folder


def enlarge_buffers(bridge: str) -> bool:
    """Give the private daemon room for long queues. Return whether it now has it.

    The userspace datapath sends on every link through one packet socket, and a queued packet counts
    against that socket's buffer. Open vSwitch has no setting for its size, and the kernel's default
    is the whole machine's, so this sets it on a copy of the daemon's descriptor.
    """
    if datapath() == "kernel":
        return True
    # The socket is opened by the first frame sent. This one is addressed to nobody.
    processes.run("ovs-ofctl", "-O", "OpenFlow13", "packet-out", bridge, "none", "all", "00" * 60)
    pid = int(Path(os.environ["OVS_RUNDIR"], "ovs-vswitchd.pid").read_text())
    try:
        for each in _sockets_of(pid):
            if each.family == socket.AF_PACKET:
                each.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _SEND_BUFFER_BYTES)
                each.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RECEIVE_BUFFER_BYTES)
    except OSError:
        return False
    return True


def _sockets_of(pid: int) -> Iterator[socket.socket]:
    """A copy of each socket that a child process holds."""
    syscall = ctypes.CDLL(None, use_errno=True).syscall
    with open(os.pidfd_open(pid), "rb") as process:
        for link in Path(f"/proc/{pid}/fd").iterdir():
            if not link.is_socket():
                continue
            if (copy := syscall(_SYS_PIDFD_GETFD, process.fileno(), int(link.name), 0)) >= 0:
                with socket.socket(fileno=copy) as each:
                    yield each
            elif (error := ctypes.get_errno()) != errno.EBADF:  # EBADF: it was closed just now.
                raise OSError(error, os.strerror(error))
