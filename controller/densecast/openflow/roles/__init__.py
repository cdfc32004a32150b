"""Which controller may change a switch: OpenFlow's master and slave roles (1.3, section 6.3.4)."""
