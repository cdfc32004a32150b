"""Writes reports: an HTML page that needs no network, and its numbers and figures as files."""
