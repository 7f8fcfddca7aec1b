"""Processes, couplers, waveguide paths and their design rules."""
