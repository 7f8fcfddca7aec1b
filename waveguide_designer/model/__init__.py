"""Lattices, protocols and schedules, in units of the pitch and the period."""
