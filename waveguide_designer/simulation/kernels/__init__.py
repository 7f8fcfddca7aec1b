"""The compiled inner loops of the ideal and layout models.

They are written for numba: plain loops over arrays that the caller has allocated.

- `ideal` and `sparse` evolve the ideal model.
- `layout` steps along drawn paths. It gets H from `coupling`, and advances by `collocation`.
- `ensemble` does the same for sixteen faulty chips at once, in the SIMD vectors of `lanes`.
"""
