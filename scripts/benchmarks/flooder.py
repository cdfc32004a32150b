"""A Mininet host that misbehaves: it joins and leaves 500 groups in turn, at a given rate."""

import socket
import struct
import sys
import time

from densecast.igmp import frames, ipv4
from densecast.igmp.messages import Change


def main(per_second: int, seconds: float) -> None:
    if not any(
        name.startswith("h") and name.endswith("-eth0") for _, name in socket.if_nameindex()
    ):
        sys.exit("this runs only inside a Mininet host")
    sender = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_IGMP)
    start = time.monotonic()
    for number in range(round(per_second * seconds)):
        change = Change.TO_INCLUDE if number // 500 % 2 else Change.TO_EXCLUDE
        rest = struct.pack("!2xHB3xBBH", 1, change, 239, 200, number % 500)
        checksum = frames.checksum(b"\x22\0" + rest).to_bytes(2, "big")
        sender.sendto(b"\x22\0" + checksum + rest, (ipv4.ALL_V3_ROUTERS, 0))
        if (early := start + number / per_second - time.monotonic()) > 0.001:
            time.sleep(early)


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]))
