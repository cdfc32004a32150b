"""Runs private Open vSwitch daemons, leaving the machine's own switches untouched."""

from __future__ import annotations

import os
import resource
import shutil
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
        places["PATH"] = os.environ.get("PATH", "") + _SYSTEM_PATH
        stack.enter_context(patch.dict(os.environ, places))
        stack.enter_context(private_network())

        database, socket, log = folder / "conf.db", folder / "db.sock", folder / "openvswitch.log"
        processes.run("ovsdb-tool", "create", database)
        server = processes.start(["ovsdb-server", database, f"--remote=punix:{socket}"], log)
        stack.callback(processes.stop, server)
        processes.wait_until(socket.exists, "ovsdb-server")
        processes.run("ovs-vsctl", "--no-wait", "init")
        options = ["--disable-system"] if datapath() == "user" else []
        daemon = processes.start(["ovs-vswitchd", f"unix:{socket}", "--pidfile", *options], log)
        stack.callback(processes.stop, daemon)
        processes.wait_until((folder / "ovs-vswitchd.pid").exists, "ovs-vswitchd")
        yield folder
