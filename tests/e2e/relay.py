"""A relay on loopback that makes Open vSwitch look like a lesser switch to the controller."""

import asyncio
import struct
import sys
from contextlib import contextmanager, suppress

from densecast.lab import processes
from densecast.lab.testbed import connect_switches
from tests.conftest import REPOSITORY
from tests.emulator import errors
from tests.emulator.channel import CHANGES, ERROR, FLOW_MOD, HEADER, METER_MOD, MULTIPART
from tests.emulator.errors import Refusal
from tests.emulator.instructions import read_instructions
from tests.emulator.limits import Limits
from tests.emulator.matches import split_match

CONTROLLER_PORT, RELAY_PORT = 6653, 6664
LONGEST_SECONDS = 300
METER_FEATURES = 11

KINDS = {
    "plain": Limits(
        lacks=("metadata", "ipv6_src", "ipv6_dst", "icmpv6_type"),
        most_outputs=1,
        meter_rates=range(1, 10**7 + 1),
        meter_rate_step=64,
        keeps_cookies=False,
    ),
    "slow": Limits(changes_per_second=50),
}


@contextmanager
def lesser_switches(lab, kind):
    """Empty a lab's switches, and connect them again through a relay with one of `KINDS`."""
    log, topology = lab.testbed.folder / "relay.log", lab.testbed.topology
    relay = processes.start([sys.executable, "-m", __name__, kind], log, cwd=REPOSITORY)
    try:
        processes.wait_until(lambda: "ready" in log.read_text(), "the relay")
        for switch in topology.switches:
            processes.run("ovs-vsctl", "del-controller", f"s{switch}")
            for command in ("del-flows", "del-groups", "del-meters"):
                processes.run("ovs-ofctl", "-O", "OpenFlow13", command, f"s{switch}")
        connect_switches(topology, f"tcp:127.0.0.1:{RELAY_PORT}")
        count = 2 * len(topology.switches)
        processes.wait_until(
            lambda: lab.controller.log.read_text().count(" connected from") == count, "the switches"
        )
        lab.controller.wait_for_network(topology)
        yield
    finally:
        processes.stop(relay)


def limit(message, limits):
    """Change a message to a switch as the limits would, or raise `Refusal`."""
    if message[1] == FLOW_MOD:
        match, instructions = split_match(bytes(message[48:]))
        limits.check_flow(message[24], match, read_instructions(instructions, match.needs_tag))
        if not limits.keeps_cookies:
            message[8:16] = bytes(8)
    elif message[1] == METER_MOD and len(message) > 16:
        (rate,) = struct.unpack_from("!I", message, 20)
        limits.check(rate in limits.meter_rates, errors.BAD_RATE)
        struct.pack_into("!I", message, 20, rate + -rate % limits.meter_rate_step)


async def messages(reader):
    with suppress(OSError, asyncio.IncompleteReadError):
        while header := await reader.readexactly(HEADER.size):
            length = HEADER.unpack(header)[2]
            yield bytearray(header + await reader.readexactly(length - HEADER.size))


async def serve(limits):
    async def down(questions, to_switch, to_controller):
        async for message in messages(questions):
            if limits.changes_per_second and message[1] in CHANGES:
                await asyncio.sleep(1 / limits.changes_per_second)
            try:
                limit(message, limits)
            except Refusal as refusal:
                body = struct.pack("!HH", *refusal.args) + message[:64]
                xid = HEADER.unpack_from(message)[3]
                to_controller.write(HEADER.pack(4, ERROR, HEADER.size + len(body), xid) + body)
            else:
                to_switch.write(message)
        to_switch.close()

    async def up(answers, to_controller):
        async for message in messages(answers):
            if message[1] == MULTIPART + 1 and message[9] == METER_FEATURES:
                struct.pack_into("!I", message, 20, 1)  # The drop band's number, for its bit.
            to_controller.write(message)
        to_controller.close()

    async def relay(answers, to_switch):
        questions, to_controller = await asyncio.open_connection("127.0.0.1", CONTROLLER_PORT)
        await asyncio.gather(down(questions, to_switch, to_controller), up(answers, to_controller))

    await asyncio.start_server(relay, "127.0.0.1", RELAY_PORT)
    print("ready", flush=True)
    await asyncio.sleep(LONGEST_SECONDS)


if __name__ == "__main__":
    asyncio.run(serve(KINDS[sys.argv[1]]))
