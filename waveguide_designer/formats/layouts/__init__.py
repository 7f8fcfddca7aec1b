"""Layouts as GDSII, OASIS and coordinate tables."""
