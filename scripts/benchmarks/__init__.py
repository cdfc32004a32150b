"""The measurements behind the docs. Each module's `run` yields tables."""
