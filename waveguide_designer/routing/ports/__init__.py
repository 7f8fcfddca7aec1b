"""Fans that lead chosen sites to a fibre array on each facet.

`fan` gives a fan its shape, `trimming` makes up for the coupling within it, and `ported_route`
chooses how gently it bends, evens its phases and joins it to the lattice.
"""
