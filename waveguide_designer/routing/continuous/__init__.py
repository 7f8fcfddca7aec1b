"""The router of arrays, whose waveguides stay coupled all along."""
