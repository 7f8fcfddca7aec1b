"""The direct router: waveguides go from one coupler to the next without returning to rest."""
