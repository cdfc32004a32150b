"""Reading a switch's description of one of its ports."""

from __future__ import annotations

from typing import Any

from densecast.inputs.errors import printable
from densecast.inputs.identifiers import LOCAL
from densecast.network.ports import PortDescription
from densecast.openflow.ryu import ofp

_SPEEDS = {
    ofp.OFPPF_1TB_FD: 10**12,
    ofp.OFPPF_100GB_FD: 10**11,
    ofp.OFPPF_40GB_FD: 4 * 10**10,
    ofp.OFPPF_10GB_FD: 10**10,
    ofp.OFPPF_1GB_FD | ofp.OFPPF_1GB_HD: 10**9,
    ofp.OFPPF_100MB_FD | ofp.OFPPF_100MB_HD: 10**8,
    ofp.OFPPF_10MB_FD | ofp.OFPPF_10MB_HD: 10**7,
}


def read_port(port: Any) -> PortDescription | None:
    """Describe a port. None for a reserved port other than the switch's own, LOCAL."""
    if not (0 < port.port_no <= ofp.OFPP_MAX or port.port_no == LOCAL):
        return None
    by_features = next((bps for bits, bps in _SPEEDS.items() if port.curr & bits), 0)
    return PortDescription(
        port.port_no,
        port.hw_addr,
        name=printable(bytes(port.name).decode(errors="replace")),
        up=not (port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN),
        speed_bps=1000 * port.curr_speed or by_features,
        live=bool(port.state & ofp.OFPPS_LIVE),
    )
