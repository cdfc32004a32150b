"""Moved to `pipeline`."""

from densecast.openflow.pipeline.flows import CHANNELS, base_entries, hop_entries, host_entries

__all__ = ["CHANNELS", "base_entries", "hop_entries", "host_entries"]
