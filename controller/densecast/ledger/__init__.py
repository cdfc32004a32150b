"""Requests, trees, reservations and earnings. Proposers read them; one commit changes them."""
