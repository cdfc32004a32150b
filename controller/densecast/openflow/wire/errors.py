"""A switch's error messages, sorted by what can be done about them."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from densecast.openflow.ryu import ofp


class Cause(Enum):
    """Why a switch refused a change."""

    FULL = auto()
    UNSUPPORTED = auto()
    ID_TAKEN = auto()
    BAD_ID = auto()
    GONE = auto()
    BAD_RATE = auto()
    BAD_BURST = auto()
    TOO_MANY_BUCKETS = auto()
    NOT_MASTER = auto()
    BAD_VERSION = auto()
    OTHER = auto()


class Error(NamedTuple):
    cause: Cause
    name: str


_CAUSES = {
    (ofp.OFPET_HELLO_FAILED, ofp.OFPHFC_INCOMPATIBLE): Cause.BAD_VERSION,
    (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_VERSION): Cause.BAD_VERSION,
    (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_TABLE_ID): Cause.UNSUPPORTED,
    (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE): Cause.NOT_MASTER,
    (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE): Cause.NOT_MASTER,
    (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_PORT): Cause.OTHER,
    (ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_GROUP): Cause.OTHER,
    (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL): Cause.FULL,
    (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_BAD_TABLE_ID): Cause.UNSUPPORTED,
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_GROUP_EXISTS): Cause.ID_TAKEN,
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_INVALID_GROUP): Cause.BAD_ID,
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_GROUPS): Cause.FULL,
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_BUCKETS): Cause.TOO_MANY_BUCKETS,
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_METER_EXISTS): Cause.ID_TAKEN,
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_INVALID_METER): Cause.BAD_ID,
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_UNKNOWN_METER): Cause.GONE,
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_OUT_OF_METERS): Cause.FULL,
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_BAD_FLAGS): Cause.UNSUPPORTED,
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_BAD_RATE): Cause.BAD_RATE,
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_BAD_BURST): Cause.BAD_BURST,
}
_UNSUPPORTED = ofp.OFPET_BAD_ACTION, ofp.OFPET_BAD_INSTRUCTION, ofp.OFPET_BAD_MATCH


def read_error(kind: int, code: int) -> Error:
    if kind == ofp.OFPET_EXPERIMENTER:
        return Error(Cause.OTHER, "a vendor's own error")
    usual = Cause.UNSUPPORTED if kind in _UNSUPPORTED else Cause.OTHER
    return Error(_CAUSES.get((kind, code), usual), str(ofp.ofp_error_code_to_str(kind, code)))
