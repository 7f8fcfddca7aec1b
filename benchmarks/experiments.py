"""Chips with values by site and pair, loss, disorder, Kerr light and fibre ports."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import experiment_chips as chips
import numpy as np
from independent import any_cell
from measuring import LAYOUTS, Figure, in_new_process, timed
from random_chips import random_local_design

import waveguide_designer as wd


def _exported(layout: wd.Layout) -> wd.Layout:
    with tempfile.TemporaryDirectory() as folder:
        wd.write_gds(layout, Path(folder, "chip.gds"))
        return wd.read_layout(Path(folder, "chip.gds"))


def local_values() -> Iterator[Figure]:
    """The layout model on the exported file against dense matrices, for every launch site."""
    process, seeds = wd.Process.preset("fused-silica-633", max_length_mm=400), range(400, 450)
    for routing in ("return", "direct"):
        found = []
        for seed in seeds:
            protocol, lattice = random_local_design(seed)
            schedule = wd.make_schedule(protocol, lattice, 2, ("periodic", "tracked")[seed % 2])
            with suppress(wd.FabricationError), warnings.catch_warnings(action="ignore"):
                layout = _exported(wd.make_layout(schedule, process, routing=routing))
                wanted = np.linalg.matrix_power(any_cell.period_operator(protocol, lattice), 2)
                run = wd.simulate_layout(layout, process, layout.sites)
                found.append(wd.similarity(run, abs(wanted.T) ** 2))
        yield Figure(f"{routing}: worst of {len(found)} designs", min(found), at_least=0.995)
        yield Figure(f"{routing}: refused", len(seeds) - len(found), at_most=0)


def loss() -> Iterator[Figure]:
    """An independent beam propagation on the exported paths, against the ideal model."""
    designs = {f"chain, {rate}/mm": chips.lossy_chain(rate) for rate in (0.01, 0.03)}
    designs["honeycomb, 0.02/mm"] = wd.Design(
        lattice={"type": "honeycomb", "cells": [2, 2]},
        array={"length_mm": 50, "couplings_per_mm": 0.04, "losses_per_mm": {"B": 0.02}},
        process=chips.TYPICAL,
    )
    # The wiggles' periods were chosen on those. The next three played no part in that.
    designs["long chain, 0.02/mm"] = chips.lossy_chain(0.02, cells=5, length_mm=70)
    designs["Lieb, 0.015/mm"] = wd.Design(
        lattice={"type": "lieb", "cells": [2, 2]},
        array={"length_mm": 60, "couplings_per_mm": 0.03, "losses_per_mm": {"A": 0.015}},
        process=chips.TYPICAL,
    )
    designs["fermionic steps, 0.6/T"] = wd.Design(
        protocol={"preset": "fermionic-trs", "losses": {"B": 0.6}},
        lattice={"cells": [2, 1]},
        chip={"periods": 2} | chips.DIRECT,
        process=chips.TYPICAL,
    )
    for name, design in designs.items():
        with warnings.catch_warnings(action="ignore"):
            layout = _exported(wd.make_chip(design).layout)
        similarity, miss = chips.in_wave_optics(design, layout, list(layout.sites[2:4]))
        yield Figure(f"{name}: similarity", similarity, at_least=0.98)
        yield Figure(f"{name}: miss of the light kept", miss, at_most=0.05)


def ports() -> Iterator[Figure]:
    """The layout model on the exported paths, against the ideal model without fans."""
    tight = {"preset": "fused-silica-633"}
    designs = {
        "fermionic, return, 8 ports": chips.fermionic_between_fibres(process=tight),
        "fermionic, direct, typical core, 8 ports": chips.fermionic_between_fibres(**chips.DIRECT),
        "honeycomb at 0.05/mm, typical core, 4 ports": chips.honeycomb_between_fibres(),
        "honeycomb at 0.1/mm, tight core, 4 ports": chips.honeycomb_between_fibres(0.1, tight),
    }
    for name, design in designs.items():
        with warnings.catch_warnings(action="ignore"):
            layout = _exported(wd.make_chip(design).layout)
        violations = wd.check_layout(layout, design.process).violations
        yield Figure(f"{name}: similarity", chips.at_the_ports(design, layout), at_least=0.99)
        yield Figure(f"{name}: violations", len(violations), at_most=0)


def costs() -> Iterator[Figure]:
    design = wd.load_design(LAYOUTS / "fermionic-trs.toml")
    layout, site = wd.make_chip(design).layout, design.launch_sites()[0]
    glass = design.process.replace(kerr_per_mm_per_w=5e-7)
    linear, kerr = (
        timed(lambda launch=launch: wd.simulate_layout(layout, glass, launch))[0]
        for launch in (site, wd.Launch(site, power_w=4e5))
    )
    yield Figure("layout model, Kerr light of 0.2/mm over linear light", kerr / linear, at_most=3)
    disorder = {"potential": 2, "coupling_share": 0.2, "seed": 1}
    for name in ("fermionic-trs", "fermionic-trs-elliptical"):
        clean = wd.load_design(LAYOUTS / f"{name}.toml")
        times = [
            in_new_process(_build_seconds, each)
            for each in (clean, clean.replace(disorder=disorder))
        ]
        yield Figure(f"build of {name}, disordered over clean", times[1] / times[0], at_most=3)


def _build_seconds(design: wd.Design) -> float:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        return timed(lambda: wd.build(design, folder), repeats=1)[0]
