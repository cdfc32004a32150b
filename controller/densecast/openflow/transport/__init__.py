"""Putting connections on sockets inside a Ryu manager, beside whatever other apps it has."""
