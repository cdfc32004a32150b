"""What the network is made of: ports, cables, hosts and the routes between them."""
