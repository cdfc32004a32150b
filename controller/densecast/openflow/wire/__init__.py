"""The bytes of the messages that go to a switch, and of those that come from it."""
