"""Between the switches' sockets and Ryu: accepting connections, and screening what they send."""
