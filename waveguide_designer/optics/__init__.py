"""Wave optics: guided modes, beam propagation, and processes derived and tuned by them."""
