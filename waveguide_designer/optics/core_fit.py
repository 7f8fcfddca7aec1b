"""The effective core: the index profile whose modes have the couplings and the size measured.

Its contrast, width and height, and if asked its exponent and a lobe, are fitted by nonlinear least
squares to ln C of the measured pairs and to ln of the mode's diameters. Weak Gaussian priors hold
what those data leave open. The modes come from `quick_modes.py`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..base.arrays import Floats
from ..errors import InputError, number_between, shown
from ..glass.process import Process
from ..glass.profile import USUAL_EXPONENT, Core, Lobe
from .derive import over_its_core, significant, usual_gap_um
from .quick_modes import CoreModes, modes_of

# A real core is no member of our family of profiles, so neither kind of data is met exactly.
_COUPLING_SPREAD, _MODE_SPREAD = 0.007, 0.03
# Couplings hardly fix the core's width, so it is drawn gently toward a usual one.
_SIZE_SPREAD = 0.7
# A core explains the data if it meets each coupling and the mode's size within these shares.
_LARGEST_COUPLING_MISS, _LARGEST_MODE_MISS = 0.04, 0.1
# Vague data excuse no more than this, or they would let any core pass.
_LARGEST_EXCUSED_MISS = 0.1
# Bounds on 2 k₀² n Δn a b, from hardly guiding to the edge of a second mode, and on a and b in µm.
_LOWEST, _HIGHEST = (1.3, 0.5, 0.5), (6.0, 15.0, 15.0)
# With a free shape the family meets the couplings more closely, and an imbalance to this share.
_SHAPED_SPREAD, _IMBALANCE_SHARE = 0.002, 0.05
# Priors as (usual value, spread, lowest, highest): for ln of the exponent, and for a lobe's share
# of the contrast and ln of its height, width and length in units of the core's half widths.
_EXPONENT = (math.log(4.5), 0.6, math.log(1.6), math.log(16))
_LOBE = (
    (0.0, 0.4, -2.0, 2.0),
    (0.2, 0.3, -0.7, 1.2),
    (0.0, 0.3, -0.8, 1.0),
    (-0.7, 0.3, -1.6, 0.3),
)
# A core softer than this may be a firm one in a halo. That has no height above the core to fit.
_SOFT_EXPONENT = 2.6
_HALO = ((0.4, 0.4, 0.0, 3.0), (0.0, 1.0, -1.0, 1.0), *[(0.5, 0.25, 0.0, 1.2)] * 2)
# The solver may evaluate so many cores. It usually needs about five.
_MOST_TRIALS = 20


class MeasuredCoupling(NamedTuple):
    """A coupling with its relative standard error, and the pair's imbalance with its own."""

    gap_um: float
    angle_deg: float
    rate_per_mm: float
    spread: float = 0.0
    imbalance_per_mm: float = 0.0
    imbalance_spread_per_mm: float = math.inf


class ModeSize(NamedTuple):
    """Width and height of a mode: as 4σ of its intensity, or as 1/e² diameters of a Gaussian fit.

    The two agree for a Gaussian mode. The long tails of a written waveguide's mode add to 4σ, but
    hardly move the fit.
    """

    width_um: float
    height_um: float
    is_gaussian_fit: bool = False

    def of(self, modes: CoreModes) -> tuple[float, float]:
        """The size of a computed mode, measured in the same way."""
        return _gaussian_diameters_um(modes) if self.is_gaussian_fit else modes.diameters_um


def mode_size(
    mode_um: tuple[float, float] | None, mode_gaussian_um: tuple[float, float] | None
) -> ModeSize | None:
    """The size that a user gave in one of its two forms, checked."""
    if mode_um is not None and mode_gaussian_um is not None:
        raise InputError("mode_um and mode_gaussian_um both give the mode's size. Keep one.")
    if (given := mode_gaussian_um if mode_um is None else mode_um) is None:
        return None
    if np.shape(given) != (2,):
        name = "mode_gaussian_um" if mode_um is None else "mode_um"
        raise InputError(f"{name} is {shown(given)}. Give the width and the height in µm.")
    width, height = (number_between("a diameter of the mode in µm", d, 1, 200) for d in given)
    return ModeSize(width, height, is_gaussian_fit=mode_um is None)


def _gaussian_diameters_um(modes: CoreModes) -> tuple[float, float]:
    """Of the Gaussian that fits the mode's intensity best, by least squares."""
    x_um, y_um, light = modes.intensity()
    light = light / light.max()

    def residuals(values: Floats) -> Floats:
        peak, centre_um, width_um, height_um = values
        across = np.exp(-8 * (x_um / width_um) ** 2)
        up = np.exp(-8 * ((y_um - centre_um) / height_um) ** 2)
        return np.ravel(peak * np.outer(up, across) - light)

    start = [1, 0, *(0.8 * np.array(modes.diameters_um))]
    *_, width_um, height_um = least_squares(residuals, start, method="lm").x
    return abs(float(width_um)), abs(float(height_um))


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
        shape = f"exponent {core.exponent:.2g}, " if core.exponent else ""
        if core.lobe and core.is_symmetric:
            shape += f"a halo of {core.lobe.share:.0%}, "
        elif lobe := core.lobe:
            side = "above" if lobe.above_um > 0 else "below"
            shape += f"a lobe of {lobe.share:+.0%} {abs(lobe.above_um):.1f} µm {side}, "
        return (
            f"Δn = {core.index_contrast:.3g}, half widths {core.half_width_um:.3g} × "
            f"{core.half_height_um:.3g} µm, {shape}mode {self.mode_um[0]:.1f} × "
            f"{self.mode_um[1]:.1f} µm. "
            f"It meets the couplings within {self.coupling_miss:.1%}"
            + (f" and the mode size within {self.mode_miss:.1%}." if self.mode_miss else ".")
        )


def fit_core(
    process: Process,
    couplings: Sequence[MeasuredCoupling],
    mode: ModeSize | None = None,
    *,
    like: Core | None = None,
) -> CoreFit:
    """The core that best explains the data, at the wavelength and index of `process`.

    A mode size that no core has, or that the couplings contradict, is refused. With `like`, the
    fit starts from that core, and frees its exponent and its lobe if it has them.
    """
    glass = process.wavelength_um, process.index
    data = tuple(couplings)
    found = _fitted(*glass, data, mode, like)
    if mode is None or _meets_both(found):
        return found
    given = f"a mode of {mode.width_um:g} × {mode.height_um:g} µm"
    advice = (
        "Give full diameters (4σ of the intensity, or 1/e² of a Gaussian fit, not radii or FWHM) "
        "in µm, the width first, or leave the mode size out."
    )
    other = mode._replace(is_gaussian_fit=not mode.is_gaussian_fit)
    if _meets_both(_fitted(*glass, data, other, like)):
        advice = (
            "It agrees with them if it is 4σ of the intensity: give it as --mode-um."
            if mode.is_gaussian_fit
            else "It agrees with them if it is the 1/e² diameters of a Gaussian fit, which are "
            "smaller than 4σ: give it as --mode-gaussian-um."
        )
    elif _fitted(*glass, (), mode, None).mode_miss > _LARGEST_MODE_MISS:
        raise InputError(
            f"no single-mode core has {given} at {process.wavelength_um:g} µm. {advice}"
        )
    alone = _fitted(*glass, data, None, like)
    if not alone.explains_couplings:
        return alone
    width_um, height_um = mode.of(CoreModes(alone.core, *glass))
    raise InputError(
        f"{given} contradicts the couplings, which need one of about {width_um:.1f} × "
        f"{height_um:.1f} µm. {advice}"
    )


def _meets_both(found: CoreFit) -> bool:
    return found.explains_couplings and found.mode_miss < _LARGEST_MODE_MISS


def fit_shaped_core(
    process: Process,
    couplings: Sequence[MeasuredCoupling],
    mode: ModeSize | None,
    tick: Callable[[], None],
) -> CoreFit:
    """`fit_core` with a free exponent, a lobe if vertical pairs are unequal, or else a halo."""
    glass, data = (process.wavelength_um, process.index), tuple(couplings)
    plain = _fitted(*glass, data, mode, None).core.replace(exponent=USUAL_EXPONENT - 1)
    starts = [plain]
    if sign := np.sign(sum(each.imbalance_per_mm for each in couplings)):
        # A raised index on one side and a lowered one on the other unbalance a pair alike.
        sizes = {"half_width_um": plain.half_width_um, "half_height_um": plain.half_height_um / 2}
        starts = [
            plain.replace(
                lobe=Lobe(
                    share=0.15 * side * sign, above_um=1.25 * side * plain.half_height_um, **sizes
                )
            )
            for side in (1, -1)
        ]

    def misfit(start: Core) -> float:
        tick()
        return _solved(*glass, data, mode, start)[1]

    best = min(starts, key=misfit)
    found = _fitted(*glass, data, mode, best).core
    if not sign and (found.exponent or USUAL_EXPONENT) < _SOFT_EXPONENT:
        firm = plain.stretched(0.85, 0.85)
        halo = Lobe(
            share=0.4,
            above_um=0,
            half_width_um=1.6 * firm.half_width_um,
            half_height_um=1.6 * firm.half_height_um,
        )
        best = min(
            best, firm.replace(lobe=halo, index_contrast=0.9 * firm.index_contrast), key=misfit
        )
    return fit_core(process, data, mode, like=best)


def core_behind(process: Process) -> CoreFit:
    """The core that best explains the laws of `process` near its smallest gap."""
    wider_um = np.array([0, 1.5 * process.coupling[0].decay_um])
    shaped = process.core if process.core and (process.core.exponent or process.core.lobe) else None
    gaps_um, couplings = (usual_gap_um(process) if shaped else process.min_gap_um) + wider_um, []
    for angle, gap in product((0, 45, 90), gaps_um.tolist()):
        if shaped:
            # The core keeps the imbalance that it has, and only its couplings are to change.
            pair = modes_of(process, gaps_um[1]).pair(gap, angle)
            rate = pair.coupling_per_mm * over_its_core(process, gap, angle)
            couplings.append(MeasuredCoupling(gap, angle, rate, 0.002, pair.imbalance_per_mm, 1e-3))
        else:
            couplings.append(
                MeasuredCoupling(gap, angle, float(process.coupling_per_mm(gap, angle)))
            )
    return fit_core(process, couplings, like=shaped)


def _fitted(
    wavelength_um: float,
    index: float,
    couplings: tuple[MeasuredCoupling, ...],
    mode: ModeSize | None,
    like: Core | None,
) -> CoreFit:
    return _solved(wavelength_um, index, couplings, mode, like)[0]


@lru_cache(maxsize=16)
def _solved(
    wavelength_um: float,
    index: float,
    couplings: tuple[MeasuredCoupling, ...],
    mode: ModeSize | None,
    like: Core | None,
) -> tuple[CoreFit, float]:
    """The fit, and its sum of squares."""
    gaps_um, _, rates, spreads, unequal, unequal_spreads = np.array(couplings).reshape(-1, 6).T
    spreads = np.hypot(spreads, _SHAPED_SPREAD if like else _COUPLING_SPREAD)
    unequal_spreads = np.hypot(unequal_spreads, _IMBALANCE_SHARE * unequal)
    family = _Family(2 * (2 * math.pi / wavelength_um) ** 2 * index, like)

    def data_residuals(values: Floats) -> tuple[Floats, Floats, Floats]:
        try:
            modes = CoreModes(family.core_at(values), wavelength_um, index, gaps_um.max(initial=0))
            pairs = [modes.pair(each.gap_um, each.angle_deg) for each in couplings]
        except InputError:
            return np.full(len(couplings), 10.0), np.full(2 * bool(mode), 10.0), unequal
        found = np.maximum([pair.coupling_per_mm for pair in pairs], 1e-12)
        sizes = np.log(np.divide(mode.of(modes), mode[:2])) if mode else np.zeros(0)
        return np.log(found / rates), sizes, [pair.imbalance_per_mm for pair in pairs] - unequal

    # A mode is about five half widths across, and its coupling decays within one and a half.
    if mode:
        usual_um = math.sqrt(mode.width_um * mode.height_um) / (3.2 if mode.is_gaussian_fit else 4)
    else:
        usual_um = -1 / min(np.polyfit(gaps_um, np.log(rates), 1)[0], -0.05)
    usual, widths, lowest, highest = family.priors(usual_um)

    def residuals(shifted: Floats) -> Floats:
        # Far from zero, so that the solver's relative steps are steps.
        of_couplings, of_mode, of_imbalances = data_residuals(shifted - 10)
        return np.hstack(
            [
                of_couplings / spreads,
                of_mode / _MODE_SPREAD,
                of_imbalances / unequal_spreads * bool(like and like.lobe),
                (shifted - 10 - usual) / widths,
            ]
        )

    fit = least_squares(
        residuals,
        (family.values_of(like).clip(lowest + 1e-3, highest - 1e-3) if like else usual) + 10,
        bounds=(lowest + 10, highest + 10),
        diff_step=[1e-4],
        x_scale=0.1 if like else "jac",
        ftol=1e-2,
        xtol=3e-4 / (10 if like else 1),
        max_nfev=_MOST_TRIALS,
    )
    core = family.core_at(fit.x - 10, significant)
    of_couplings, of_mode, _ = (abs(np.expm1(each)) for each in data_residuals(fit.x - 10))
    allowed = (3 * spreads).clip(_LARGEST_COUPLING_MISS, _LARGEST_EXCUSED_MISS)
    found = CoreFit(
        core,
        CoreModes(core, wavelength_um, index).diameters_um,
        float(of_couplings.max(initial=0)),
        float(of_mode.max(initial=0)),
        bool((of_couplings < allowed).all()),
    )
    return found, 2 * fit.cost


class _Family(NamedTuple):
    """Cores as vectors: ln of 2 k₀² n Δn a b, of a and of b, then what else `like` has."""

    per_contrast: float
    like: Core | None

    def priors(self, usual_um: float) -> Floats:
        """Rows of the usual values, their spreads, and the two bounds."""
        lowest, highest = np.array(_LOWEST), np.array(_HIGHEST)
        usual = np.clip([2.9, 0.8 * usual_um, 1.1 * usual_um], 1.1 * lowest, 0.9 * highest)
        spreads = [np.inf, _SIZE_SPREAD, _SIZE_SPREAD]
        columns = [*zip(np.log(usual), spreads, np.log(lowest), np.log(highest), strict=True)]
        if self.like:
            second = _HALO if self.like.is_symmetric else _LOBE
            columns += [_EXPONENT, *(second if self.like.lobe else ())]
        return np.array(columns).T

    def core_at(self, values: Floats, rounded: Callable[[float], float] = float) -> Core:
        strength, width_um, height_um, *shape = np.exp(values).tolist()
        lobe = self.like.lobe if self.like else None
        return Core(
            index_contrast=rounded(
                min(strength / (self.per_contrast * width_um * height_um), 0.05)
            ),
            half_width_um=rounded(width_um),
            half_height_um=rounded(height_um),
            exponent=rounded(shape[0]) if shape else None,
            lobe=lobe
            and Lobe(
                share=rounded(values[4]),
                above_um=rounded(np.sign(lobe.above_um) * shape[2] * height_um),
                half_width_um=rounded(shape[3] * width_um),
                half_height_um=rounded(shape[4] * height_um),
            ),
        )

    def values_of(self, core: Core) -> Floats:
        a, b, lobe = core.half_width_um, core.half_height_um, core.lobe
        values = np.log(
            [self.per_contrast * core.index_contrast * a * b, a, b, core.exponent or USUAL_EXPONENT]
        )
        if lobe:
            sizes = abs(lobe.above_um) / b or 1, lobe.half_width_um / a, lobe.half_height_um / b
            values = np.hstack([values, lobe.share, np.log(sizes)])
        return np.asarray(values)
