"""Short visits to switches, with no controller running: to look at them, or to back out."""
