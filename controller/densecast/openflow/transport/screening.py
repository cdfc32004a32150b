"""Trying a message on Ryu's parser, under a limit, before Ryu is given it.

Ryu's parsers step through a list by the length that each item claims, and so loop for ever on an
item of length 0. They do that in a dozen kinds of message, and in vendors' extensions. Counting the
lines that a parser runs catches every such loop, in every version of Ryu.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any, Optional

from densecast.openflow.ryu import PARSERS, ofp
from densecast.openflow.wire.packed import HEADER

LINES_FOR_A_MESSAGE, LINES_FOR_A_BYTE = 2000, 50
"""Well above what a sound message takes."""

BYTES_IN_A_HANDSHAKE = 256
"""A stranger's message is allowed the lines for this many bytes at most. Otherwise padding would
buy it a second of the controller's time. The one long list in a handshake is that of the ports."""

_PORT_LIST = ofp.OFPMP_PORT_DESC.to_bytes(2, "big")
_PARSER_FILES = ("_parser.py", "nx_actions.py")
"""Where the loops are. Other code that they call may swallow an exception."""

_Tracer = Callable[[FrameType, str, Any], Optional[Any]]


class Damaged(Exception):
    """A message that Ryu cannot read."""


class Endless(Damaged):
    """A message on which Ryu's parser would never finish."""


def screen(datapath: Any, data: bytes, in_handshake: bool = False) -> None:
    """Raise `Damaged` unless Ryu can parse this whole message."""
    version, kind, length, xid = HEADER.unpack_from(data)
    if version not in PARSERS or (version != ofp.OFP_VERSION and kind != ofp.OFPT_HELLO):
        raise Damaged(f"a message that is not OpenFlow 1.3 (version {version})")
    if length != len(data):
        raise Damaged(f"a message of length {length}")
    lists_ports = kind == ofp.OFPT_MULTIPART_REPLY and data[8:10] == _PORT_LIST
    if lists_ports and length % ofp.OFP_PORT_SIZE == ofp.OFP_MULTIPART_REPLY_SIZE:
        return  # Ports have a fixed size, so there is no length to go wrong.
    counted = min(length, BYTES_IN_A_HANDSHAKE) if in_handshake else length
    tracer = sys.gettrace()
    sys.settrace(_line_counter(LINES_FOR_A_MESSAGE + LINES_FOR_A_BYTE * counted))
    try:
        PARSERS[version](datapath, version, kind, length, xid, bytearray(data))
    except Endless:
        raise Endless(f"a message of type {kind} with an item of no length") from None
    except Exception as error:
        raise Damaged(f"a message of type {kind} that cannot be read") from error
    finally:
        sys.settrace(tracer)


def _line_counter(most: int) -> _Tracer:
    """Make a trace function that raises `Endless` after so many lines of the parsers."""

    def count(frame: FrameType, event: str, _argument: Any) -> _Tracer | None:
        nonlocal most
        if event == "call" and not frame.f_code.co_filename.endswith(_PARSER_FILES):
            return None
        most -= 1
        if most < 0:
            raise Endless
        return count

    return count
