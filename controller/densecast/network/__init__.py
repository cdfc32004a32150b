"""Switches and links: how they are found, how loaded they are, and what they cost."""
