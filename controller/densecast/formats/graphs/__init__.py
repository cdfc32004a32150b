"""Readers for the graph formats of other tools. Each turns text into a `Drawing`."""
