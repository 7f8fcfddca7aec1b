"""Design photonic Floquet lattices, from a driving protocol to a laser-written chip.

These names do most jobs. Each has its own `help`, and the others are their parts and results.

    Describe   Design, load_design, preset, Protocol, Lattice, unit_cell, WaveguideArray, Process
    Draw       build, make_chip, check_layout, read_layout
    Predict    simulate_ideal, simulate_layout, simulate_wave, similarity, analyze
    Study      tolerance, sweep, optimize
    Measure    calibrate, compare, fit_process
"""

import lazy_loader

# The public names are listed in __init__.pyi. They load on first use, to keep start-up short.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
