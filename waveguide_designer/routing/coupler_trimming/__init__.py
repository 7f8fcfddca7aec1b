"""Small changes to solved steps: for the depth of each row, values by site and pair, and loss.

A router is quick for few distinct values, so it gets the schedule with its values rounded
(`rounding`). `trimmed_steps` then changes each coupler to its true values, with `pair_solver`.
`margins` repeats both until the trimmed paths keep the limits of the process.
"""
