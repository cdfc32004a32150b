"""The state, the decision log and the recording, in an SQLite file or a PostgreSQL database."""
