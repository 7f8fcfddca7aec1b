"""Floquet bands, ribbons and topological invariants."""
