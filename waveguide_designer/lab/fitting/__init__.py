"""What `calibrate` and `fit` share: the glass's parameters, the noise model and the solver."""
