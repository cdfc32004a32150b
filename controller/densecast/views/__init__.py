"""The state of a controller in words and JSON. Nothing here changes it."""
