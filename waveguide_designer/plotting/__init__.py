"""Figures and the design report."""
