"""What the network carries: sources, their rates, the load on links, and the limits on both."""
