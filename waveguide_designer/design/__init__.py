"""A design: every choice that a chip needs, and the chip that follows from them."""
