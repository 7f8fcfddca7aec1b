"""`fit` in a glass that it does not know: real chains, unnamed errors, and the test arrays."""

import csv
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from independent import blind_lab, unnamed_errors
from independent.fft_beam import Beam, mode_size_um
from independent.uneven_glass import noisy
from measuring import LAYOUTS, Figure
from second_chip import README_CHIP, SMALL, SMALL_LAUNCHES, observed
from uneven_glass import fermionic, written

import waveguide_designer as wd
from waveguide_designer.lab.fitting.parameters import BUDGETED, DIRECTIONS, PARAMETERS
from waveguide_designer.lab.fitting.solver import Information
from waveguide_designer.studies.fit.measured_chips import MeasuredChips
from waveguide_designer.studies.fit.observation import Pattern
from waveguide_designer.studies.fit.search import ChipFit

REAL_CHAINS = LAYOUTS.parent / "examples/real_chains"
# Two launches that the fit sees, and two that it does not.
JUDGED = ["A_1_0", "B_2_0", "B_1_1", "C_1_0"]
# The test arrays span the depths from 200 to 470 µm.
MIDDLE_DEPTH_UM = 335
# All but the last two were used in developing `fit` and in choosing the test arrays.
TEST_ARRAY_GLASSES = (
    "all at once, with scatter",
    "rising",
    "falling",
    "flat-topped, uneven",
    "lobed, uneven",
    "Gaussian, uneven",
    "with a halo, uneven",
    "bright lobe, uneven",
    "slim, uneven",
)


def real_chains() -> Iterator[Figure]:
    """Each frame in turn is left out of the whole fit, and predicted on the chip as drawn."""
    design, seen = wd.load_design(f"{REAL_CHAINS}.toml"), {}
    with Path(f"{REAL_CHAINS}.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    for name, array in wd.make_chip(design).arrays.items():
        own = [row for row in rows if row["array"] == name]
        powers, limit = [float(row["intensity"]) for row in own], float(own[0]["detection_limit"])
        seen[name] = wd.Observation(array.layout, "A_6", np.array(powers), None, limit, name)
    reached = []
    for name, left_out in seen.items():
        with warnings.catch_warnings(action="ignore"):
            fit = wd.fit_process([o for o in seen.values() if o is not left_out], design.process)
        light = wd.simulate_layout(left_out.layout, fit.process, "A_6").intensity[0, -1]
        reached.append(wd.similarity(light, left_out.intensity))
        yield Figure(f"{name}, left out", reached[-1])
        allowed = Pattern(left_out).similarity(light, allow_for_threshold=True)
        yield Figure("  allowing for light under the threshold", float(allowed))
    # Three free numbers for each gap reach this much.
    yield Figure("mean", float(np.mean(reached)), at_least=0.82)


def unnamed() -> Iterator[Figure]:
    """Eight launches with 2 % of noise, on 3 × 2 cells."""
    direct = wd.load_design(README_CHIP).replace(lattice={"cells": [3, 2]}, launch={})
    for seed, (name, glass) in enumerate(unnamed_errors.GLASSES.items()):
        # Only returning couplers meet on the diagonals.
        design = (SMALL if "diagonal" in name else direct).replace(launch={"sites": JUDGED})
        process, ideal = design.process, design.simulate_ideal().intensity[:, -1]
        first = wd.make_chip(design).layout
        powers = glass.powers(first, process, SMALL_LAUNCHES + JUDGED[2:])
        similarity = wd.similarity(ideal, powers[[0, 1, 8, 9]])
        yield Figure(f"{name}: first chip", similarity, at_least=0.9, at_most=0.97)
        fit = wd.fit_process(observed(first, noisy(powers[:8], seed), SMALL_LAUNCHES), process)
        second = wd.make_chip(design.replace(process=fit.process), limit_length=False).layout
        similarity = wd.similarity(ideal, glass.powers(second, process, JUDGED))
        yield Figure("  second chip", similarity, at_least=0.99)


def _test_arrays() -> wd.Chip:
    with tempfile.TemporaryDirectory() as folder:
        wd.new_design("test-arrays", file := Path(folder, "test-arrays.toml"))
        return wd.make_chip(wd.load_design(file))


def first_chip(names: tuple[str, ...] = TEST_ARRAY_GLASSES) -> Iterator[Figure]:
    """From the test arrays, read in beam propagation with 2 % of noise, to a fermionic chip."""
    sample = _test_arrays()
    for name in names:
        glass, seen = blind_lab.GLASSES[name], []
        for seed, array in enumerate(sample.arrays.values()):
            beam = Beam(array.layout, glass, seed=seed, margins_um=(14, 22))
            for site in array.design.launch_sites():
                seen.append(wd.Observation(array.layout, site, noisy(beam.output(site), len(seen))))
        start, mode_um = time.process_time(), mode_size_um(glass, MIDDLE_DEPTH_UM)
        with warnings.catch_warnings(action="ignore"):
            process = wd.fit_process(seen, sample.design.process, mode_um=mode_um).process
        yield Figure(f"{name}: fit of {len(seen)} frames", time.process_time() - start, "s")
        chip = written(wd.optimize(fermionic(process, (3, 2))).design, name)
        yield Figure("  first chip, 3 × 2", chip.similarity, at_least=0.97)


def information() -> Iterator[Figure]:
    """What the test arrays fix, by their Fisher information, with every correction left free."""
    sample = _test_arrays()
    process, patterns = sample.design.process, []
    for name, array in sample.arrays.items():
        for site in array.design.launch_sites():
            light = wd.simulate_layout(array.layout, process, site).intensity[0, -1]
            patterns.append(Pattern(wd.Observation(array.layout, site, light, label=name)))
    chips = MeasuredChips(patterns, process, lambda: None)
    spreads = {name: each.assumed for name, each in PARAMETERS.items()}
    fit = ChipFit(
        chips, spreads | dict.fromkeys(("wavelength", "level_0", "level_1", "level_2"), 0)
    )
    fit.linearise()
    chips.allow_for_scatter(fit.values)
    fit.evaluate()
    wanted = [*DIRECTIONS, "detuning", *BUDGETED]

    def deviations(known: Information) -> np.ndarray:
        return np.sqrt(np.diag(known.posterior(fit.spreads).covariance))[fit.places(wanted)]

    labels = np.array([pattern.label.split("-")[0] for pattern in patterns])[chips.owner]
    with_all = deviations(fit.information(fit.weighting()))
    without = {
        str(group): deviations(fit.information(fit.weighting(labels != group))) / with_all
        for group in np.unique(labels)
    }
    for place, name in enumerate(wanted):
        yield Figure(f"standard deviation of {name}", with_all[place])
        group = max(without, key=lambda each: without[each][place])
        yield Figure(f"  factor on it without the arrays {group}-*", without[group][place])
