"""Reading camera frames, and maps of the refractive index, from image and matrix files."""
