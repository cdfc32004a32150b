"""Proposers: functions that read a view of the book and return a proposal. None commits."""
