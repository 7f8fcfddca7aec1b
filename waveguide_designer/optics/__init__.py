"""Wave optics: guided modes, beam propagation, and the processes that they derive and tune.

- `modes` and `quick_modes` solve for the modes of one core or a pair.
- `wave` is the wave model, and `patch` applies it to the lit part of a large chip.
- `derive` gives a process the laws of its core, `tuning` corrects them for bends, and `core_fit`
  finds the core that has some measured couplings.
"""
