"""The running controller: engine, switches, store and shadows, joined by a clock."""
