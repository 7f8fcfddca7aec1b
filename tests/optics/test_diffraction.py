"""Each processor uses one form of the convolution, so both are tested here."""

import numba
import numpy as np
import pytest
from scipy import ndimage

from waveguide_designer.optics import diffraction
from waveguide_designer.simulation.kernels.lanes import LANES, aligned_zeros

ROWS, COLUMNS = 24, 96


@pytest.mark.slow
@pytest.mark.parametrize("form", ["_sliding", "_reloading"])
def test_a_step_is_a_periodic_convolution_and_counts_what_it_damps(form, monkeypatch):
    for axis in "xy":
        monkeypatch.setattr(diffraction, f"_along_{axis}", getattr(diffraction, f"{form}_{axis}"))
    random, taps = np.random.default_rng(0), diffraction.diffraction_taps(0.3)
    top, parts = len(taps), random.normal(size=(2, ROWS, COLUMNS))
    planes, out = aligned_zeros(2, 2, ROWS + 2 * top, COLUMNS + diffraction.SPARE_COLUMNS)
    planes[:, top:-top, :COLUMNS] = parts
    damping = tuple(random.uniform(0.9, 1, size).astype(np.float32) for size in (ROWS, COLUMNS))
    band = aligned_zeros(2, diffraction.BAND_ROWS, COLUMNS + 2 * LANES)
    taken = aligned_zeros(ROWS, LANES)

    step = numba.njit(diffraction.diffract.py_func)
    step(planes, taps, (*range(top),), damping, band, taken, out)

    side = taps @ [1, 1j]
    expected = parts[0] + 1j * parts[1]
    for axis in (0, 1):
        expected = ndimage.convolve1d(expected, np.r_[side[:0:-1], side], axis, mode="wrap")
    expected *= np.outer(*damping)
    real, imag = out[:, top:-top, :COLUMNS]
    assert abs(real + 1j * imag - expected).max() < 5e-6
    assert taken.sum() == pytest.approx(np.sum(parts**2) - np.sum(abs(expected) ** 2), rel=1e-4)
    assert not out[..., COLUMNS:].any()
