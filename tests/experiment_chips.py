"""Chips with loss and with ports, and their figures, for the tests and the benchmarks."""

import numpy as np
from independent.fft_beam import Beam

import waveguide_designer as wd

TYPICAL = {"preset": "fused-silica-633-elliptical"}
DIRECT = {"routing": "direct", "pitch_um": 34, "gap_um": 10.9, "bend_radius_mm": 450}
EDGE = [f"{kind}_{cell}_0" for cell in range(6) for kind in "AC"]


def lossy_chain(loss_per_mm, cells=3, length_mm=50):
    array = {
        "length_mm": length_mm,
        "couplings_per_mm": {"inner": 0.03, "outer": 0.05},
        "losses_per_mm": {"B": loss_per_mm},
    }
    lattice = {"type": "dimerised-chain", "cells": [cells]}
    return wd.Design(lattice=lattice, array=array, process=TYPICAL)


def fermionic_between_fibres(cells=(6, 4), process=TYPICAL, **chip):
    return wd.Design(
        protocol={"preset": "fermionic-trs"},
        lattice={"cells": cells},
        chip={"periods": 2} | chip,
        process=process,
        ports={"inputs": EDGE[:8], "outputs": EDGE[2 * cells[0] - 8 : 2 * cells[0]]},
    )


def honeycomb_between_fibres(rate_per_mm=0.05, process=TYPICAL):
    """The four ports are neighbours, so that they couple in the fans."""
    ports = ["A_0_0", "B_0_0", "A_1_0", "B_1_0"]
    return wd.Design(
        lattice={"type": "honeycomb", "cells": [2, 2]},
        array={"length_mm": 40, "couplings_per_mm": rate_per_mm},
        process=process,
        ports={"inputs": ports, "outputs": ports},
    )


def similarities(wanted, got):
    return np.sqrt(wanted * got).sum(axis=1) ** 2 / wanted.sum(axis=1) / got.sum(axis=1)


def in_wave_optics(design, layout, sites):
    """Against the ideal model: the least similarity, and the largest miss of the light kept."""
    wanted = design.simulate_ideal(record="final", launches=sites).intensity[:, -1]
    beam = Beam(layout, design.process, margins_um=(50, 50))
    got = np.array([beam.output(site) for site in sites])
    return similarities(wanted, got).min(), abs(got.sum(axis=1) - wanted.sum(axis=1)).max()


def at_the_ports(design, layout):
    """The least similarity among the outputs, for each input and for all of them in phase."""
    launches = [*design.ports.inputs, wd.Launch("all", dict.fromkeys(design.ports.inputs, 1))]
    outputs = [layout.index(site) for site in design.ports.outputs]
    wanted = design.simulate_ideal(record="final", launches=launches).intensity[:, -1, outputs]
    got = wd.simulate_layout(layout, design.process, launches).intensity[:, -1, outputs]
    return similarities(wanted, got).min()
