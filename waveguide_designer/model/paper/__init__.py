"""What belongs to Höckendorf, Alvermann and Fehske, arXiv:1906.04149, and to no other lattice."""
