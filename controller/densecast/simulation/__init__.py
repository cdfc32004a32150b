"""Runs policies on traces, without packets: the simulator, sweeps, bounds and replay."""
