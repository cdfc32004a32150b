"""Moved to `wire.changes`."""

from densecast.openflow.wire.changes import write

__all__ = ["write"]
