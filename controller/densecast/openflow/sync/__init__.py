"""Keeping our entries in each switch equal to what is wanted there."""
