"""Paths in the glass, samples, design rules and the order of writing."""
