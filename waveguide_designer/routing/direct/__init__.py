"""The direct router: waveguides go from one coupler to the next without returning to rest.

`problem` lists the distinct pieces of waveguide that a schedule needs, `curves` describes each by a
few numbers, and `unknowns` puts those into one vector. `residuals` says how far a vector is from
performing the schedule, `solver` minimises that by `least_squares`, and `direct_router` turns the
solution into a route.
"""
