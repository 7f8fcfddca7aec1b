"""The effective core: the index profile whose modes have the couplings and the size measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..base.arrays import Floats
from ..errors import InputError
from ..glass.process import Process
from ..glass.profile import Core
from .derive import significant
from .quick_modes import CoreModes

# A real core is no member of our family of profiles, so neither kind of data is met exactly.
_COUPLING_SPREAD, _MODE_SPREAD = 0.007, 0.03
# Couplings hardly fix the core's width, so it is drawn gently toward a usual one.
_SIZE_SPREAD = 0.7
_LARGEST_COUPLING_MISS, _LARGEST_MODE_MISS = 0.04, 0.1
# Vague data excuse no more than this, or they would let any core pass.
_LARGEST_EXCUSED_MISS = 0.1
# Bounds on 2 k₀² n Δn a b, from hardly guiding to the edge of a second mode, and on a and b in µm.
_LOWEST, _HIGHEST = (1.3, 0.5, 0.5), (6.0, 15.0, 15.0)
# The fit takes about five.
_MOST_TRIALS = 20


class MeasuredCoupling(NamedTuple):
    """A coupling with its relative standard error."""

    gap_um: float
    angle_deg: float
    rate_per_mm: float
    spread: float = 0.0


@dataclass(frozen=True)
class CoreFit:
    """A core that was fitted to measurements.

    Attributes
    ----------
    core : Core
    mode_um : (float, float)
        Width and height of its mode, as 4σ of the intensity.
    coupling_miss, mode_miss : float
        The largest relative misses of the measured couplings and of the measured mode size.
    explains_couplings : bool
        Whether it meets every coupling within 4 %, or within its own error up to 10 %.
    """

    core: Core
    mode_um: tuple[float, float]
    coupling_miss: float
    mode_miss: float
    explains_couplings: bool

    def __str__(self) -> str:
        core = self.core
        return (
            f"Δn = {core.index_contrast:.3g}, half widths {core.half_width_um:.3g} × "
            f"{core.half_height_um:.3g} µm, mode {self.mode_um[0]:.1f} × {self.mode_um[1]:.1f} µm. "
            f"It meets the couplings within {self.coupling_miss:.1%}"
            + (f" and the mode size within {self.mode_miss:.1%}." if self.mode_miss else ".")
        )


def fit_core(
    process: Process,
    couplings: Sequence[MeasuredCoupling],
    mode_um: tuple[float, float] | None = None,
) -> CoreFit:
    """The core that best explains the data, at the wavelength and index of `process`.

    A mode size that no core has, or that the couplings contradict, is refused.
    """
    glass = process.wavelength_um, process.index
    if mode_um is None:
        return _fitted(*glass, tuple(couplings), None)
    both = _fitted(*glass, tuple(couplings), mode_um)
    if both.explains_couplings and both.mode_miss < _LARGEST_MODE_MISS:
        return both
    given = f"a mode of {mode_um[0]:g} × {mode_um[1]:g} µm"
    advice = (
        "Give full diameters (4σ of the intensity, not radii or FWHM) in µm, the width first, "
        "or leave the mode size out."
    )
    if _fitted(*glass, (), mode_um).mode_miss > _LARGEST_MODE_MISS:
        raise InputError(
            f"no single-mode core has {given} at {process.wavelength_um:g} µm. {advice}"
        )
    alone = _fitted(*glass, tuple(couplings), None)
    if not alone.explains_couplings:
        return alone
    raise InputError(
        f"{given} contradicts the couplings, which need one of about {alone.mode_um[0]:.1f} × "
        f"{alone.mode_um[1]:.1f} µm. {advice}"
    )


def core_behind(process: Process) -> CoreFit:
    """The core that best explains the laws of `process` near its smallest gap."""
    gaps_um = process.min_gap_um + np.array([0, 1.5 * process.coupling[0].decay_um])
    return fit_core(
        process,
        [
            MeasuredCoupling(gap, angle, float(process.coupling_per_mm(gap, angle)))
            for angle in (0, 45, 90)
            for gap in gaps_um.tolist()
        ],
    )


@lru_cache(maxsize=16)
def _fitted(
    wavelength_um: float,
    index: float,
    couplings: tuple[MeasuredCoupling, ...],
    mode_um: tuple[float, float] | None,
) -> CoreFit:
    gaps_um, _, rates, spreads = np.array(couplings).reshape(-1, 4).T
    spreads = np.hypot(spreads, _COUPLING_SPREAD)
    per_contrast = 2 * (2 * math.pi / wavelength_um) ** 2 * index

    def core_at(logs: Floats) -> Core:
        strength, width_um, height_um = np.exp(logs).tolist()
        contrast = min(strength / (per_contrast * width_um * height_um), 0.05)
        return Core(index_contrast=contrast, half_width_um=width_um, half_height_um=height_um)

    def data_misses(core: Core) -> tuple[Floats, Floats]:
        try:
            modes = CoreModes(core, wavelength_um, index, gaps_um.max(initial=0))
            found = [modes.pair(each.gap_um, each.angle_deg).coupling_per_mm for each in couplings]
        except InputError:
            return np.full(len(couplings), 10.0), np.full(2 * bool(mode_um), 10.0)
        sizes = np.log(np.divide(modes.diameters_um, mode_um)) if mode_um else np.zeros(0)
        return np.log(np.maximum(found, 1e-12) / rates), sizes

    # A mode is about five half widths across, and its coupling decays within one and a half.
    if mode_um:
        usual_um = math.sqrt(mode_um[0] * mode_um[1]) / 4
    else:
        usual_um = -1 / min(np.polyfit(gaps_um, np.log(rates), 1)[0], -0.05)
    usual = np.log(
        np.clip(
            [2.9, 0.8 * usual_um, 1.1 * usual_um], 1.1 * np.array(_LOWEST), 0.9 * np.array(_HIGHEST)
        )
    )

    def misses(logs: Floats) -> Floats:
        of_couplings, of_mode = data_misses(core_at(logs))
        return np.hstack(
            [of_couplings / spreads, of_mode / _MODE_SPREAD, (logs - usual)[1:] / _SIZE_SPREAD]
        )

    def shifted_misses(shifted: Floats) -> Floats:
        # Far from zero, so that the solver's relative steps are steps.
        return misses(shifted - 10)

    fit = least_squares(
        shifted_misses,
        usual + 10,
        bounds=(np.log(_LOWEST) + 10, np.log(_HIGHEST) + 10),
        diff_step=[1e-4],
        x_scale="jac",
        ftol=1e-2,
        xtol=3e-4,
        max_nfev=_MOST_TRIALS,
    )
    core = Core(**{key: significant(value) for key, value in core_at(fit.x - 10)})
    of_couplings, of_mode = (abs(np.expm1(each)) for each in data_misses(core))
    return CoreFit(
        core,
        CoreModes(core, wavelength_um, index).diameters_um,
        float(of_couplings.max(initial=0)),
        float(of_mode.max(initial=0)),
        bool(
            (of_couplings < (3 * spreads).clip(_LARGEST_COUPLING_MISS, _LARGEST_EXCUSED_MISS)).all()
        ),
    )
