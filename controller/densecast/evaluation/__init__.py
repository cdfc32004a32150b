"""Comparing policies without packets: topologies, traces, the simulator and reports."""
