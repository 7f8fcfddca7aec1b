"""The shared solver and noise model, against dense linear algebra and data of known noise."""

import numpy as np
import pytest
from cases import PLAIN

import waveguide_designer as wd
from waveguide_designer.lab.calibration.data import from_both_inputs
from waveguide_designer.lab.fitting.departures import Departures, Span
from waveguide_designer.lab.fitting.noise import NoiseModel, NoiseSizes, SharedScatter, Weighting
from waveguide_designer.lab.fitting.parameters import PARAMETERS
from waveguide_designer.lab.fitting.solver import Evaluation, Fit, NoiseRange

ROWS = 400
RANDOM = np.random.default_rng(0)
DESIGN, EFFECTS = RANDOM.normal(size=(ROWS, 3)), RANDOM.normal(size=(ROWS, 60))
PATTERNS = np.outer([0, 1, 0, 0, 0], np.ones(ROWS))
SHARED = (SharedScatter(np.arange(ROWS), EFFECTS, np.full(60, 3)),)
NOISE = NoiseModel(PATTERNS, np.zeros(ROWS), np.ones(ROWS, bool), shared=SHARED)
RANGE = NoiseRange(
    NoiseSizes(0, 1, 0, 1, 0), NoiseSizes(0, 1e-4, 0, 1e-4, 0), NoiseSizes(0, 10, 0, 10, 0)
)


class Line:
    names = ("a", "b", "c")

    def __init__(self, readings):
        self.readings = readings

    def residuals(self, trials):
        return trials @ DESIGN.T - self.readings

    def evaluate(self, values, free):
        return Evaluation(self.residuals(values), DESIGN * free, NOISE)


def fitted(readings):
    fit = Fit(Line(readings), dict.fromkeys("abc", 10), RANGE, ROWS)
    fit.evaluate()
    for _ in range(3):
        fit.descend()
        fit.fit_noise()
    return fit


def test_the_weighting_is_the_inverse_of_the_dense_covariance():
    sizes = np.array([0, 0.1, 0, 0.03, 0])
    weighting = Weighting(NOISE, sizes, 1 / NOISE.variances(sizes))
    dense = 0.1**2 * np.eye(ROWS) + 0.03**2 * EFFECTS @ EFFECTS.T
    assert weighting.products(DESIGN) == pytest.approx(DESIGN.T @ np.linalg.solve(dense, DESIGN))
    log_det = weighting.log_det_shared + ROWS * np.log(0.1**2)
    assert log_det == pytest.approx(np.linalg.slogdet(dense)[1])


def test_values_noise_and_scatter_are_recovered_in_spite_of_wild_readings():
    random = np.random.default_rng(1)
    readings = (
        DESIGN @ [1, -2, 0] + random.normal(0, 0.1, ROWS) + EFFECTS @ random.normal(0, 0.05, 60)
    )
    readings[:4] += 30
    fit = fitted(readings)
    # Sixty draws fix the scatter to 9 %.
    assert fit.noise_sizes[[1, 3]] == pytest.approx([0.1, 0.05], rel=0.3)
    assert (abs(fit.values - [1, -2, 0]) < 3 * np.sqrt(np.diag(fit.covariance))).all()
    assert fit.chance_of("a") < 1e-9 < 0.003 < fit.chance_of("c")


OF_A_MEASUREMENT = {"length_mm", "input_overlap", "output_overlap"}


@pytest.mark.parametrize("name", sorted(PARAMETERS.keys() - OF_A_MEASUREMENT))
def test_every_parameter_changes_the_process_and_none_does_at_zero(name):
    law = {"gap_um": 9, "decay_um": 3}
    base = wd.Process.preset("fused-silica-633-round").replace(
        imbalance=law | {"level_per_mm": 0.01}, order_shift=law | {"later_per_mm": 0.01}
    )
    span = Span(10, (0.6, 1.9), (200, 400))
    assert Departures(base, span, {name: 0}).process == base
    assert Departures(base, span, {name: PARAMETERS[name].assumed}).process != base


def test_readings_from_both_inputs_cancel_unequal_outputs():
    gaps, lengths = (each.ravel() for each in np.meshgrid([8.0, 9, 10, 12], [0, 1, 2.5, 4, 6.5, 9]))
    cross = np.sin(0.6 * np.exp(-(gaps - 8) / 2.4) * (lengths + 0.8)) ** 2
    # Output b is collected 1.3 times as well as output a.
    from_a, from_b = (gain * cross / (gain * cross + 1 - cross) for gain in (1.3, 1 / 1.3))
    from_b[0], zeros = np.nan, np.zeros(len(gaps))
    data = wd.CalibrationData(gaps, lengths, from_a, zeros, zeros, cross_fraction_b=from_b)
    assert from_both_inputs(data).cross_fraction == pytest.approx([from_a[0], *cross[1:]])
    assert wd.calibrate(data, PLAIN).couplings[0].rate_per_mm.value == pytest.approx(0.6, rel=1e-3)


@pytest.mark.slow
def test_a_mode_size_from_a_gaussian_fit_gives_the_true_core():
    """The sizes are from a separate fit to the preset's mode, which is 10.7 × 12.5 µm as 4σ."""
    truth = wd.Process.preset("fused-silica-633-elliptical")
    grid = np.meshgrid([14.0, 17], [1, 2.3, 4.1, 6.7, 10.5, 14], [0.0, 90])
    gaps, lengths, angles = (each.ravel() for each in grid)
    cross = np.sin(truth.coupling_per_mm(gaps, angles) * lengths) ** 2
    data = wd.CalibrationData(gaps, lengths, cross, angles, 0 * gaps)
    found = wd.calibrate(data, truth, mode_gaussian_um=(7.67, 10.72)).core_fit
    assert found.mode_um == pytest.approx((10.7, 12.5), rel=0.03)
    with pytest.raises(wd.InputError, match="give it as --mode-gaussian-um"):
        wd.calibrate(data, truth, mode_um=(7.67, 10.72))
