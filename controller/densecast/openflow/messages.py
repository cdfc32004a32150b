"""Moved to `wire.changes`."""

from densecast.openflow.entries import Entry
from densecast.openflow.wire import changes
from densecast.openflow.wire.packed import Packed


def write(datapath: object, entry: Entry, exists: bool) -> Packed:
    return changes.write(entry, exists)
