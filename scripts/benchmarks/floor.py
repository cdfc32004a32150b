"""The least that a Ryu app can do for a join. It decides nothing and stores nothing.

It answers a report with one flow and a barrier. Given FLOOR_PATH, a JSON object of each switch's
output port, it installs that path on a join and removes it on a leave.
"""

import json
import os

from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.lib.packet import igmp, packet
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

PATH = json.loads(os.environ.get("FLOOR_PATH", "{}"))


class Floor(OSKenApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)
    datapaths = {}

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def on_switch(self, event):
        datapath = self.datapaths[event.msg.datapath.id] = event.msg.datapath
        _flow(datapath, 2, ofp.OFPP_CONTROLLER, ip_proto=2)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def on_report(self, event):
        report, datapath = packet.Packet(event.msg.data).protocols[2], event.msg.datapath
        for record in report.records:
            if not PATH:
                _flow(datapath, 1, event.msg.match["in_port"], ipv4_dst=record.address)
                datapath.send_barrier()
            leaves = record.type_ == igmp.CHANGE_TO_INCLUDE_MODE
            command = ofp.OFPFC_DELETE_STRICT if leaves else ofp.OFPFC_ADD
            for switch, port in PATH.items():
                _flow(self.datapaths[int(switch)], 1, port, command, ipv4_dst=record.address)


def _flow(datapath, priority, port, command=ofp.OFPFC_ADD, **fields):
    actions = [parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)]
    message = parser.OFPFlowMod(
        datapath,
        command=command,
        priority=priority,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        match=parser.OFPMatch(eth_type=0x0800, **fields),
        instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)],
    )
    datapath.send_msg(message)
