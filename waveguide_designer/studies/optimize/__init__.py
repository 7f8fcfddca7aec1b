"""The search for the best chip of a design."""
