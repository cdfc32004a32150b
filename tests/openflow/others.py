"""What an operator or another app puts into a switch, and what a peer sends the controller."""

import struct

from tests.rig import Datapath, SwitchConnection, ofp, parser

FIREWALL = {"eth_type": 0x0800, "ipv4_src": "10.0.0.1", "ipv4_dst": "10.0.0.2"}


def message(kind, body=b"", version=4):
    return struct.pack("!BBHI", version, kind, 8 + len(body), 0) + body


def reply(subject, body):
    return message(ofp.OFPT_MULTIPART_REPLY, struct.pack("!H6x", subject) + body)


HANDSHAKE = (
    message(ofp.OFPT_HELLO),
    message(ofp.OFPT_FEATURES_REPLY, struct.pack("!Q4xB11x", 1, 254)),
    reply(ofp.OFPMP_PORT_DESC, b""),
)


def opened():
    """A connection whose handshake is done."""
    connection = SwitchConnection("192.0.2.1", 1)
    for data in HANDSHAKE:
        connection.read(data)
    connection.outgoing.clear()
    return connection


class Other:
    """Another controller on a switch."""

    def __init__(self, switch):
        self._datapath = Datapath(switch, switch.open_channel())

    def flow(self, *instructions, match=FIREWALL, **fields):
        match = parser.OFPMatch(**match)
        self._tell(
            parser.OFPFlowMod(self._datapath, match=match, instructions=instructions, **fields)
        )

    def group(self, id, port=1):
        buckets = [parser.OFPBucket(actions=[parser.OFPActionOutput(port)])]
        self._tell(parser.OFPGroupMod(self._datapath, group_id=id, buckets=buckets))

    def meter(self, id):
        bands = [parser.OFPMeterBandDrop(500, 0)]
        self._tell(parser.OFPMeterMod(self._datapath, 0, ofp.OFPMF_KBPS, id, bands))

    def claim(self, generation_id):
        self._tell(parser.OFPRoleRequest(self._datapath, ofp.OFPCR_ROLE_MASTER, generation_id))

    def furnish(self, group=1, meter=1):
        """Add a firewall rule, and a group and a meter that a flow of another table uses."""
        self.flow(priority=100, cookie=7, hard_timeout=3600)
        self.group(group)
        self.meter(meter)
        copy = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionGroup(group)])
        self.flow(parser.OFPInstructionMeter(meter), copy, table_id=9, priority=1)

    def _tell(self, message):
        datapath = self._datapath
        datapath.set_xid(message)
        message.serialize()
        datapath.send(message.buf)
        refusals = len(datapath.switch.refusals)
        datapath.switch.step(datapath.channel)
        assert len(datapath.switch.refusals) == refusals
