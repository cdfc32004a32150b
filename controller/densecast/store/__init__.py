"""SQLite: the state that survives a restart, the decision log, and what replay needs."""
