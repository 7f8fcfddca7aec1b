"""Whole jobs, from a design to a folder of results. Each command calls one of these."""
