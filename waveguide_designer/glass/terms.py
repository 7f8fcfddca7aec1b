"""The formulas for the terms of the Hamiltonian along drawn paths, each written once.

They use only + − × ÷ and call nothing. So the same function serves numpy arrays in `hamiltonian`,
and both single numbers and SIMD vectors in the compiled kernels. That is why their arguments have
no narrower type than Any. docs/models.md gives the whole Hamiltonian.

C is a pair's coupling in 1/mm, and (x, y) the place of waveguide b as seen from a. Slopes are
dx/dz and dy/dz.
"""

from typing import Any, NamedTuple


class Gains(NamedTuple):
    """The numbers of a process that these formulas need, in a form that kernels can take.

    Most are the keys of its `Corrections`, and `log_scale` is ln `coupling_scale`. The overlap
    follows from its coupling laws, the meeting loss from its `Radiation`, and the last five from
    its `Imbalance`.
    """

    log_scale: float
    detuning_gain_mm: float
    detuning_gain_mm_per_um: float
    approach_gain: float
    approach_gain_per_um: float
    passing_gain: float
    shift_linear: float
    shift_quadratic_mm: float
    bend_phase_mm: float
    vertical_bend_phase_mm: float
    bend_loss_mm: float
    overlap_mm: float
    overlap_mm_per_um: float
    meeting_loss_mm: float
    imbalance_gap_um: float
    imbalance_decay_um: float
    level_imbalance: float
    diagonal_imbalance: float
    vertical_imbalance: float


def log_rate(level: Any, steepness: Any, near: Any, gap_um: Any, limited_gap_um: Any) -> Any:
    """ln(C · mm) of a straight pair, from the `LawTerms` at its angle.

    `limited_gap_um` is the gap, or `laws.NEAREST_UM` if that is larger.
    """
    return level - steepness * gap_um + near / limited_gap_um


def log_gain(gains: Gains, gap_um: Any, mean_detuning_per_mm: Any) -> Any:
    """What the process's scale and a pair's mean detuning add to ln C."""
    per_detuning_mm = gains.detuning_gain_mm + gains.detuning_gain_mm_per_um * gap_um
    return gains.log_scale + per_detuning_mm * mean_detuning_per_mm


def motion_factor(gains: Gains, gap_um: Any, x_um: Any, y_um: Any, vx: Any, vy: Any) -> Any:
    """The factor on C of a pair with the separation (x, y) and the relative slope (vx, vy)."""
    along, across = x_um * vx + y_um * vy, x_um * vy - y_um * vx
    approach_gain = gains.approach_gain + gains.approach_gain_per_um * gap_um
    moving = approach_gain * along * along + gains.passing_gain * across * across
    return 1.0 + moving / (gap_um * gap_um)


def log_depth_factor(level: Any, vertical: Any, y_um: Any, gap_squared_um2: Any) -> Any:
    """What its depth adds to ln C: `level` for any pair, and `vertical` times sin² of its angle."""
    return level + vertical * y_um * y_um / gap_squared_um2


def tilt_phase(wavenumber_per_um: float, mean_vx: Any, mean_vy: Any, x_um: Any, y_um: Any) -> Any:
    """The Peierls phase of H_ab in radians, for b at (x, y) from a and their mean slope."""
    return wavenumber_per_um * (mean_vx * x_um + mean_vy * y_um)


def neighbour_shift(gains: Gains, shift: Any, shift_slope: Any, gap_um: Any, rate: Any) -> Any:
    """What each of a pair adds to the other's propagation constant, in 1/mm."""
    quadratic_mm = gains.shift_quadratic_mm + shift + shift_slope * gap_um
    return rate * (gains.shift_linear + quadratic_mm * rate)


def log_imbalance(gains: Gains, gap_um: Any) -> Any:
    """The logarithm of the factor that its gap puts on a pair's `imbalance`."""
    return (gains.imbalance_gap_um - gap_um) * (1 / gains.imbalance_decay_um)


def imbalance(gains: Gains, cos: Any, sin: Any) -> Any:
    """H_bb − H_aa in 1/mm, for b in the direction (cos θ, sin θ) from a.

    The form is  level · cos θ cos² 2θ + vertical · sin¹¹ θ + flank · sin³ θ cos² θ.  It is odd
    under an exchange of a and b, and `flank` gives it the diagonal's value at 45°.
    """
    levelness, squared = cos * cos - sin * sin, sin * sin
    # In cores with a lobe, the mode solver finds it sharply peaked at the vertical.
    peak = gains.vertical_imbalance * squared * squared * squared * squared
    flank = (32**0.5 * gains.diagonal_imbalance - gains.vertical_imbalance / 8) * cos * cos
    return gains.level_imbalance * cos * levelness * levelness + sin * squared * (peak + flank)


def overlap_per_rate_mm(gains: Gains, gap_um: Any) -> Any:
    """The overlap of a pair's modes over its coupling. It counts only where it is positive."""
    return gains.overlap_mm + gains.overlap_mm_per_um * gap_um


def meeting_loss(gains: Gains, rate_squared: Any, vx: Any, vy: Any) -> Any:
    """The rate in 1/mm at which each of a pair loses power, at the relative slope (vx, vy)."""
    return gains.meeting_loss_mm * rate_squared * (vx * vx + vy * vy)


def kerr_shift(kerr_per_mm: float, real: Any, imag: Any) -> Any:
    """What a waveguide's own light, of this amplitude, adds to its propagation constant."""
    return kerr_per_mm * (real * real + imag * imag)


def slope_shift(wavenumber_per_um: float, slope_squared: Any) -> Any:
    """k v² / 2 in 1/mm: a sloping waveguide is longer, which acts as a larger β."""
    return 500 * wavenumber_per_um * slope_squared


def bend_shift(gains: Gains, x_squared: Any, y_squared: Any) -> Any:
    """The same for a bend, from the squares of its curvatures in 1/mm."""
    return gains.bend_phase_mm * (x_squared + y_squared) + gains.vertical_bend_phase_mm * y_squared
