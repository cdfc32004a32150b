"""Reads the files that experiments start from: topologies, traces and captures."""
