"""Moved to `pipeline`."""

from densecast.openflow.pipeline.base import base_entries
from densecast.openflow.pipeline.hops import hop_entries
from densecast.openflow.pipeline.hosts import host_entries
from densecast.openflow.pipeline.tables import CHANNELS

__all__ = ["CHANNELS", "base_entries", "hop_entries", "host_entries"]
