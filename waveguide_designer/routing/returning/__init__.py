"""The router whose waveguides return to their sites after each step."""
