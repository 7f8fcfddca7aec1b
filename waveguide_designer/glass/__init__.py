"""The process: what one glass, laser and stage give a waveguide and a pair.

`process` holds it, in the tables of `laws`, `profile` and `uneven`. `rates` evaluates those, and
`hamiltonian` turns them into the entries of H, by the formulas in `terms`. `radiation` and
`shaking` give the loss of a bent and of a wiggling waveguide.
"""
