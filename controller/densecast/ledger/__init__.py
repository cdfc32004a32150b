"""Admission for a whole network, as the controller, simulator, shadows and replay run it."""
