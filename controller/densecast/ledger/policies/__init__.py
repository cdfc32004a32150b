"""The only code that touches a Policy, and only by its public methods."""
