"""IGMP and MLD: two wire formats, and one set of state machines for both."""
