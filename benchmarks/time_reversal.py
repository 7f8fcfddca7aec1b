"""The phase scan that tells fermionic time reversal from bosonic, and drives by formula."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from measuring import Figure, timed

import waveguide_designer as wd
from waveguide_designer.simulation.phase_scan import scanned
from waveguide_designer.workflows.readout import model_of, scan_of

CHIPS = ("fermionic", "bosonic")
OTHER = dict(zip(CHIPS, CHIPS[::-1], strict=True))


def _shipped(name: str) -> tuple[wd.Design, wd.Layout]:
    """A shipped design, and its paths as they come back from the GDS file."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        wd.new_design(name, Path(folder, "design.toml"))
        design = wd.load_design(Path(folder, "design.toml"))
        wd.write_gds(wd.make_chip(design).layout, Path(folder, "chip.gds"))
        return design, wd.read_layout(Path(folder, "chip.gds"))


def _misses(scan: wd.PhaseScan) -> dict[str, float]:
    """The largest departure from each relation."""
    red, blue = scan.curve("red", "forward"), scan.curve("blue", "backward")
    n = np.arange(len(red))
    mirrored = {"fermionic": blue[len(n) // 2 - n], "bosonic": blue[-n]}
    return {name: float(abs(red - curve).max()) for name, curve in mirrored.items()}


def relations() -> Iterator[Figure]:
    """The shipped sample in all three models. The last two read the exported file."""
    design, exported = _shipped("time-reversal")
    for model, bound in ("ideal", 1e-9), ("layout", 0.01), ("wave", 0.03):
        for chip in CHIPS:
            scan = wd.scan_phase(
                design, model, array=chip, layout=None if model == "ideal" else exported
            )
            misses, label = _misses(scan), f"{model}, {chip}:"
            yield Figure(f"{label} its own relation misses by", misses[chip], at_most=bound)
            yield Figure(f"{label} the other one misses by", misses[OTHER[chip]], at_least=0.2)
            yield Figure(f"{label} swing", float(np.ptp(scan.curve("red"))), at_least=0.25)


def cost() -> Iterator[Figure]:
    """A scan of 64 phases in both directions against one launch, on the same paths."""
    design = _shipped("time-reversal")[0].arrays()["fermionic"]
    large = design.with_settings({"cells": [6, 4], "periods": 3})
    cases = [
        ("ideal", design),
        ("ideal", large),
        ("layout", design),
        ("layout", large),
        ("wave", design),
    ]
    for model, own in cases:
        paths = wd.make_chip(own).layout
        run, repeats = model_of(own, paths, model), {"ideal": 200, "layout": 10, "wave": 1}[model]
        if model == "wave":
            # Compiles the kernels and solves for the mode, which only a first run pays for.
            wd.simulate_wave(wd.Layout.from_paths({"a": ([0, 100], 0, 0, 1.25)}), own.process, "a")
        one = timed(lambda run=run: run([wd.Launch("A_1_0")]), repeats)[0]
        scan = timed(lambda o=own, p=paths, run=run: scan_of(o, p, run, 64), repeats)[0]
        label = f"{model}, {len(paths)} sites: scan over one launch ({1000 * one:.3g} ms)"
        yield Figure(label, scan / one, at_most=5)


def _scattered(layout, process, position_um, detuning_per_mm, random):
    """Each waveguide is displaced and detuned by its own Gaussian error, leads included."""
    points = layout.shifted(*random.normal(0, position_um, (2, len(layout)))).points.copy()
    extra = np.repeat(random.normal(0, detuning_per_mm, len(layout)), np.diff(layout.offsets))
    points[3] = process.speed_for(process.detuning_at(points[3]) + extra)
    return wd.Layout(layout.sites, layout.offsets, points, layout.period_bounds_um)


def scatter() -> Iterator[Figure]:
    """How errors of writing blur the relations, over 200 chips of each kind in the layout model."""
    design = _shipped("time-reversal")[0]
    arrays, scan = wd.make_chip(design).arrays, design.launch.phase_scan
    # Position in µm, detuning in 1/mm, and the share by which all couplings are off.
    alone = (0.05, 0, 0), (0, 0.005, 0), (0, 0, 0.02)
    together = (0.05, 0.005, 0.02), (0.1, 0.01, 0.04), (0.2, 0.02, 0.08)
    for errors, chip in product(alone + together, CHIPS):
        random, own, other = np.random.default_rng(26), [], []
        for _ in range(200):
            paths = _scattered(arrays[chip].layout, design.process, *errors[:2], random)
            glass = design.process.scaled_coupling(float(np.exp(random.normal(0, errors[2]))))
            model, groups = partial(wd.simulate_layout, paths, glass), design.site_groups()
            misses = _misses(
                scanned(model, scan.sites, scan.phases_rad, ("forward", "backward"), groups)
            )
            own.append(misses[chip])
            other.append(misses[OTHER[chip]])
        label = "{:g} µm, {:g}/mm, {:.0%}, {}:".format(*errors, chip)
        yield Figure(f"{label} own miss, median", float(np.median(own)))
        yield Figure(f"{label} own miss, 95th percentile", float(np.percentile(own, 95)))
        yield Figure(f"{label} nearer to its own", 100 * float(np.mean(np.less(own, other))), "%")


def pump() -> Iterator[Figure]:
    """The shipped pump in two dimensions, from its exported file."""
    design, exported = _shipped("pump-2d")
    ideal = design.simulate_ideal()
    yield Figure("ideal: light that arrives one cell on", ideal.output()["A_2_2"])
    for model in wd.simulate_layout, wd.simulate_wave:
        run = model(exported, design.process, ideal.inputs)
        bound = 0.99 if run.model == "layout" else -np.inf
        yield Figure(
            f"{run.model}: similarity to the ideal model", wd.similarity(ideal, run), at_least=bound
        )
        yield Figure(f"{run.model}: light that arrives one cell on", run.output()["A_2_2"])
