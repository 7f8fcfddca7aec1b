"""With loss, a level is right or is said not to be resolved."""

import json

import numpy as np
import pytest

import waveguide_designer as wd
from waveguide_designer.topology.gap_search import _snapped

CELL = wd.unit_cell("dimerised-chain")
STRONG = wd.Protocol(
    [wd.Step({"inner": 9}, losses={"B": 120}), wd.Step({"outer": 12}, losses={"B": 120})], cell=CELL
)


def test_rates_that_rounding_would_decide_are_not_given(tmp_path):
    with pytest.warns(wd.DesignWarning, match="3 of 6 levels are not resolved"):
        spectrum = wd.finite_spectrum(STRONG, wd.Lattice(3, cell=CELL))
    # From the product of the two exponentials with 120 digits. The other three lie near 117.
    assert np.sort(spectrum.decay_rates[:3]) == pytest.approx([1.3332375, 3.6859307, 3.8141096])
    assert np.isnan(spectrum.decay_rates[3:]).all() and "3 not resolved" in repr(spectrum)
    with pytest.warns(wd.DesignWarning, match="not resolved"):
        assert np.isnan(wd.quasienergies(STRONG, 0.3)).tolist() == [False, True]
    design = wd.Design(lattice={"type": "dimerised-chain", "cells": [3]}, array={"length_mm": 1})
    with pytest.warns(wd.DesignWarning, match="not resolved"):
        analysis, _ = wd.analyze_design(design.with_protocol(STRONG), tmp_path, chip=False)
    assert "3 not resolved" in repr(analysis) and "nan" not in repr(analysis)
    assert json.loads((tmp_path / "analysis.json").read_bytes())["decay_rates"][3:] == [None] * 3


def test_a_skin_effect_has_its_true_decay_rates_and_states():
    """A hop to the right keeps e⁻⁴ of the power, one to the left all, and a turn at an end e⁻².

    Scaling cell j by eʲ leaves e⁻¹ times a unitary matrix, so every state decays at exactly 2.
    """
    cells = 100
    losses = {f"B_{j}": 12 for j in range(cells - 1)} | {"A_0": 6, f"B_{cells - 1}": 6}
    steps = [wd.Step({"inner": "0.6*Jp"}), wd.Step(losses=losses), wd.Step({"outer": "Jp"})]
    protocol, lattice = wd.Protocol(steps, cell=CELL), wd.Lattice(cells, cell=CELL)
    spectrum = wd.finite_spectrum(protocol, lattice)
    assert spectrum.decay_rates == pytest.approx(2, abs=1e-6)
    after = wd.simulate_ideal(protocol, lattice, spectrum.states.T, 1).amplitude[:, -1].T
    assert after == pytest.approx(spectrum.states * np.exp(-1j * spectrum.complex_levels), abs=1e-6)


def test_an_exceptional_point_is_resolved():
    pair = wd.WaveguideArray(wd.Lattice(1, cell=CELL), 10, 0.25, losses_per_mm={"B": 1})
    assert wd.finite_spectrum(pair).complex_levels == pytest.approx([-0.25j] * 2, abs=1e-6)


def test_the_modes_of_a_lossy_operator_are_its_eigenvectors():
    steps = [wd.Step({"inner": 2.2}, losses={"B": 3}), wd.Step({"outer": 1.1}, {"A": 1.5})]
    operator = wd.floquet_operator(wd.Protocol(steps, cell=CELL), 0.7)
    roots = np.roots([1, -np.trace(operator), np.linalg.det(operator)])
    roots = roots[np.argsort(-np.angle(roots))]
    energies, modes = wd.floquet_modes(operator)
    assert energies == pytest.approx(-np.angle(roots))
    assert operator @ modes == pytest.approx(modes * roots)


@pytest.mark.parametrize("off", [1e-6, 3e-5, 2e-4])
def test_a_gap_at_pi_is_never_printed_as_negative(off):
    assert _snapped(-np.pi + off) == np.pi and _snapped(-3.14) == -3.14
    shift = {"A": off, "B": off}
    steps = [wd.Step({"inner": 1}, shift), wd.Step({"outer": 0.4}, shift)]
    assert "-3.141" not in str(wd.analyze(wd.Protocol(steps, cell=CELL)))
