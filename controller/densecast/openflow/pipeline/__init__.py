"""The tables that densecast uses, and the entries that it wants in them."""
