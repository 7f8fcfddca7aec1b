"""The process: what one glass, laser and stage give a waveguide and a pair."""
