"""OpenFlow 1.3 switches in plain Python, for tests and for networks too large for Mininet.

They read and write the wire format themselves, so they share no code with the controller.
"""
