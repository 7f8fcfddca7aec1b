"""The fit of a process to written chips: their model, their noise, and what to measure next."""
