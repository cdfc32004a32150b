"""What a controller has done, read from its log: decisions, stays and the bill."""
