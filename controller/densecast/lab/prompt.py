"""Opens Mininet's prompt on a running testbed."""

from __future__ import annotations

import signal
import sys

from densecast.lab.testbed import Testbed, bridge, pace_links
from densecast.lab.trial import Display

MOST_LISTED = 24


def open_prompt(testbed: Testbed, display: Display) -> None:
    """Make the links fit for real programs, say who is where, and take commands until exit."""
    from mininet.cli import CLI
    from mininet.log import setLogLevel

    if not pace_links(testbed.topology, testbed.hosts, long_queues=True):
        display.say(
            "Open vSwitch's buffers could not be enlarged, so queues stay short and bursts are"
            " lost; that needs its kernel module, or Linux 5.6"
        )
    for host in testbed.hosts[:MOST_LISTED]:
        switch = bridge(testbed.topology, host.port.switch)
        label = testbed.topology.label(host.port.switch)
        display.say(
            f"{host.name} is {host.address}, at {switch}" + f" ({label})" * (label != switch)
        )
    for number in (signal.SIGTERM, signal.SIGHUP):  # The prompt would take them for Ctrl-C.
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    setLogLevel("output")
    CLI(testbed.mininet)
