"""Reads what people write: text in any encoding, numbers with units, YAML with lines."""
