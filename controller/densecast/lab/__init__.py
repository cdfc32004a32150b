"""Real packets: Mininet and Open vSwitch in a private network namespace."""
