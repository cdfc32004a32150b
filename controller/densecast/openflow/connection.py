"""Moved to `session`."""

from densecast.openflow.session import Session as Connection
from densecast.openflow.wire.packed import Packed, pack

__all__ = ["Connection", "Packed", "pack"]
