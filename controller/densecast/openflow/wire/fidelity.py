"""Which flows and groups would not be the same again, if they were added back as they are listed.

Open vSwitch takes entries in other versions of OpenFlow too, and lists them in 1.3 as best it can.
`ovs-ofctl` speaks 1.0 by default, in which an action may change a header that the match does not
ensure. OpenFlow 1.3 refuses such a flow.
"""

from __future__ import annotations

from collections.abc import Iterator

from densecast.openflow.entries import FlowKey, Key
from densecast.openflow.ryu import ofp
from densecast.openflow.wire.dumps import flow_flags, flow_instructions
from densecast.openflow.wire.matches import fields_of
from densecast.openflow.wire.questions import UNREADABLE, number, records

_NICIRA = (0x2320).to_bytes(4, "big")
_FIN_TIMEOUT, _DECREMENT_TTL, _CLONE = 19, 21, 42
_RETIRED = (*range(1, 11), 13, 14)
"""The types of the actions that set-field has replaced."""

_TAG, _IP, _IPV4, _TCP, _MPLS = "a VLAN tag", "IP", "IPv4", "TCP", "MPLS"
_OF_TYPE = {0x0800: {_IP, _IPV4}, 0x86DD: {_IP}, 0x8847: {_MPLS}, 0x8848: {_MPLS}}
_ACTION_NEEDS = {
    ofp.OFPAT_POP_VLAN: _TAG,
    ofp.OFPAT_SET_NW_TTL: _IP,
    ofp.OFPAT_DEC_NW_TTL: _IP,
    ofp.OFPAT_SET_MPLS_TTL: _MPLS,
    ofp.OFPAT_DEC_MPLS_TTL: _MPLS,
    ofp.OFPAT_POP_MPLS: _MPLS,
}
_FIELD_NEEDS = {
    ofp.OXM_OF_VLAN_VID: _TAG,
    ofp.OXM_OF_VLAN_PCP: _TAG,
    ofp.OXM_OF_IP_DSCP: _IP,
    ofp.OXM_OF_IP_ECN: _IP,
    ofp.OXM_OF_IPV4_SRC: _IPV4,
    ofp.OXM_OF_IPV4_DST: _IPV4,
    ofp.OXM_OF_MPLS_LABEL: _MPLS,
    ofp.OXM_OF_MPLS_TC: _MPLS,
}
_NICIRA_NEEDS = {_FIN_TIMEOUT: _TCP, _DECREMENT_TTL: _IP}


def flaw_of(key: Key, record: bytes) -> str | None:
    """Say why an entry could not be put back from its record. None if it could."""
    if isinstance(key, FlowKey):
        try:
            return _flow_flaw(key, record)
        except UNREADABLE:
            return "its actions cannot be read"
    if key.kind == "group" and record[2] == ofp.OFPGT_SELECT:
        return "OpenFlow 1.3 does not show a select group's selection_method"
    return None


def _flow_flaw(key: FlowKey, record: bytes) -> str | None:
    """Follow a flow's actions, with the headers that a frame is sure to have at each."""
    fields = fields_of(key.match)
    vid = fields.get("vlan_vid", 0)
    tags = int(bool(vid[0] if isinstance(vid, tuple) else vid))
    ethertype, is_tcp = fields.get("eth_type", 0), fields.get("ip_proto") == 6
    # Open vSwitch sets this flag on every flow that it is given in OpenFlow 1.0.
    may_be_older = flow_flags(record) & ofp.OFPFF_RESET_COUNTS
    for action in _applied(record):
        kind, need = number(action[:2]), _need(action)
        if kind in _RETIRED:
            return "it has an action that OpenFlow 1.3 lacks"
        if need and need not in [*_OF_TYPE.get(ethertype, ()), _TAG * bool(tags), _TCP * is_tcp]:
            return f"an action needs {need}, and OpenFlow 1.3 wants that in the match"
        if kind == ofp.OFPAT_PUSH_VLAN and may_be_older and not tags and "vlan_vid" not in fields:
            return "OpenFlow 1.3 shows mod_vlan_vid and mod_vlan_pcp as pushing a tag"
        tags += (kind == ofp.OFPAT_PUSH_VLAN) - (kind == ofp.OFPAT_POP_VLAN)
        if kind in (ofp.OFPAT_PUSH_MPLS, ofp.OFPAT_POP_MPLS):
            ethertype = number(action[4:6])
    return None


def _applied(record: bytes) -> Iterator[bytes]:
    """The actions that a flow runs at once. OpenFlow 1.0 has no others."""
    for instruction in records(flow_instructions(record), length_at=2):
        if number(instruction[:2]) == ofp.OFPIT_APPLY_ACTIONS:
            yield from _flattened(instruction[8:])


def _flattened(actions: bytes) -> Iterator[bytes]:
    for action in records(actions, length_at=2):
        yield from _flattened(action[16:]) if _subtype(action) == _CLONE else [action]


def _need(action: bytes) -> str | None:
    """The header that an action works on, if not every frame has it."""
    kind = number(action[:2])
    if kind == ofp.OFPAT_SET_FIELD:
        return _FIELD_NEEDS.get(number(action[4:8]))
    return _ACTION_NEEDS.get(kind) or _NICIRA_NEEDS.get(_subtype(action))


def _subtype(action: bytes) -> int:
    """The number of one of Open vSwitch's own actions, and 0 for any other."""
    is_its_own = number(action[:2]) == ofp.OFPAT_EXPERIMENTER and action[4:8] == _NICIRA
    return number(action[8:10]) if is_its_own else 0
