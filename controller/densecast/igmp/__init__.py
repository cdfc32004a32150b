"""IGMP: the wire format, and the querier as a state machine."""
