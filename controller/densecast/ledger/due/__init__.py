"""The queues of the scheduler. Each says what is due next, and none commits."""
