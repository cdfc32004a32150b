"""Readers of the files in which broadcasters list their channels."""
