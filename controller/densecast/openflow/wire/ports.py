"""Reading a switch's descriptions of its ports."""

from __future__ import annotations

import struct

from densecast.inputs.errors import printable
from densecast.inputs.identifiers import LOCAL
from densecast.network.ports import PortDescription
from densecast.openflow.ryu import ofp
from densecast.openflow.wire.packed import Packed

PORT_LIST = Packed(ofp.OFPT_MULTIPART_REQUEST, struct.pack("!H6x", ofp.OFPMP_PORT_DESC))

_PORT = struct.Struct("!I4x6s2x16sIII12xI4x")
_SPEEDS = {
    ofp.OFPPF_1TB_FD: 10**12,
    ofp.OFPPF_100GB_FD: 10**11,
    ofp.OFPPF_40GB_FD: 4 * 10**10,
    ofp.OFPPF_10GB_FD: 10**10,
    ofp.OFPPF_1GB_FD | ofp.OFPPF_1GB_HD: 10**9,
    ofp.OFPPF_100MB_FD | ofp.OFPPF_100MB_HD: 10**8,
    ofp.OFPPF_10MB_FD | ofp.OFPPF_10MB_HD: 10**7,
}


def read_ports(data: bytes) -> list[PortDescription]:
    """Describe some ports, but for reserved ones other than the switch's own, LOCAL."""
    return [
        PortDescription(
            number,
            mac.hex(":"),
            name=printable(name.rstrip(b"\0").decode(errors="replace")),
            up=not (config & ofp.OFPPC_PORT_DOWN or state & ofp.OFPPS_LINK_DOWN),
            speed_bps=1000 * kbps or next((b for bits, b in _SPEEDS.items() if features & bits), 0),
            live=bool(state & ofp.OFPPS_LIVE),
        )
        for number, mac, name, config, state, features, kbps in _PORT.iter_unpack(data)
        if 0 < number <= ofp.OFPP_MAX or number == LOCAL
    ]
