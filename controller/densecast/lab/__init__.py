"""Runs scenarios with real packets, on Mininet and Open vSwitch in a private namespace."""
