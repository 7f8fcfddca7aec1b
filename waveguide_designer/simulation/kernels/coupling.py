"""The couplings of the layout model within one step along z.

Within a step every waveguide is straight, so a pair's separation and its Peierls phase are linear
in z. `sort_pairs` lists them for the pairs within reach, `look_up_law` finds the coupling law at
each pair's angle, and `evaluate_pairs` gives H_ab and the neighbour's shift at one place in the
step. The formulas are those of `glass.terms`.

Each quantity is one row of an array with a column for each pair, so that the loops vectorise. For
the same reason exp, cos, sin and atan are Taylor series here, and no calls to a library.
"""

import math

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.compiled import compiled, inlined
from ...glass import terms
from ...glass.laws import NEAREST_UM
from ...glass.terms import Gains

# Three-point Gauss–Legendre quadrature over a step.
NODES = (0.5 - math.sqrt(15) / 10, 0.5, 0.5 + math.sqrt(15) / 10)
WEIGHTS = (5 / 18, 4 / 9, 5 / 18)
# Pairs are listed in two tiers. The weak ones, which are most, are treated more roughly.
STRONG, WEAK = 0, 1
# Rows of `law`, which has a column for each angle: the fields of LawTerms.
ANGLE, LEVEL, STEEPNESS, NEAR, LAW_SHIFT, LAW_SHIFT_SLOPE = range(6)
# Rows of `motion`, by waveguide: position (µm), slope, and half of the detuning (1/mm).
X, Y, SLOPE_X, SLOPE_Y, DETUNING = range(5)
# Two more hold half of what its depth adds to ln C, for any pair and for a vertical one on top.
LOG_FACTOR, VERTICAL_LOG_FACTOR, MOTION_ROWS = 5, 6, 7
# Rows of `geometry`, by pair: the first five of `motion` for b less a (the detuning is the mean),
# the Peierls phase and its change per µm, and from `_LAW` on the rows of `law` at the pair's angle.
PHASE, PHASE_RATE, _LAW, GEOMETRY_ROWS = 5, 6, 7, 13
# Rows of `coupling[node]`, by pair: H_ab, S_ab and M_ab of `add_overlaps`, each as a real and an
# imaginary part, then the shift of H_aa and H_bb, and |H_ab|.
REAL, IMAG, OVERLAP_REAL, OVERLAP_IMAG, SECOND_REAL, SECOND_IMAG, SHIFT, SIZE = range(8)
COUPLING_ROWS = 8
# The Taylor coefficients of 1/√(1 + S) after the 1. They hold for overlaps up to this one.
ROOT_SERIES, LARGEST_OVERLAP = (-1 / 2, 3 / 8, -5 / 16), 0.6
# Taylor coefficients from the highest power down. The last three are series in x².
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(10, -1, -1))
COS_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(6, -1, -1))
ATAN_SERIES = tuple((-1) ** n / (2 * n + 1) for n in range(10, -1, -1))
SINC_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(6, -1, -1))
# Curvature is averaged over about the distance that the mode needs to follow a bend.
_CURVATURE_WINDOW_UM = 200.0
# A step's ∫C dz times the angle that the pair sweeps, below which a kink may be stepped over.
_HARMLESS_KINK = 3e-6

log_rate, log_gain = inlined(terms.log_rate), inlined(terms.log_gain)
motion_factor, neighbour_shift = inlined(terms.motion_factor), inlined(terms.neighbour_shift)
imbalance, log_imbalance = inlined(terms.imbalance), inlined(terms.log_imbalance)
overlap_per_rate_mm, slope_shift = inlined(terms.overlap_per_rate_mm), inlined(terms.slope_shift)
tilt_phase, log_depth_factor = inlined(terms.tilt_phase), inlined(terms.log_depth_factor)
meeting_loss, kerr_shift = inlined(terms.meeting_loss), inlined(terms.kerr_shift)


@inlined
def _series(x: float, coefficients: tuple[float, ...]) -> float:
    total = 0.0
    for term in coefficients:
        total = total * x + term
    return total


@inlined
def _exp(x: float) -> float:
    """exp(x) as exp(x / 64) squared six times. It is good to 1e-11 for |x| < 25."""
    value = _series(min(max(x, -50.0), 50.0) / 64, EXP_SERIES)
    for _ in range(6):
        value *= value
    return value


@inlined
def cos_sin(angle: float) -> tuple[float, float]:
    """From the series at a quarter of the angle, which is then doubled twice."""
    quarter = (angle - 2 * math.pi * np.rint(angle / (2 * math.pi))) / 4
    cos, sin = _series(quarter**2, COS_SERIES), quarter * _series(quarter**2, SINC_SERIES)
    cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos * cos - sin * sin, 2 * cos * sin


@compiled
def sort_pairs(
    pairs: Ints,
    motion: Floats,
    wavenumber: float,
    strong_um: float,
    reach_um: float,
    ends: Ints,
    geometry: Floats,
) -> tuple[int, int]:
    """Fill `ends` and `geometry` for the strong and for the weak pairs, and return their counts."""
    strong = weak = 0
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        dx, dy = motion[X, b] - motion[X, a], motion[Y, b] - motion[Y, a]
        squared = dx * dx + dy * dy
        if squared > reach_um * reach_um:
            continue
        if squared < strong_um * strong_um:
            tier, place, strong = np.uintp(STRONG), np.uintp(strong), strong + 1
        else:
            tier, place, weak = np.uintp(WEAK), np.uintp(weak), weak + 1
        vx, vy = motion[SLOPE_X, b] - motion[SLOPE_X, a], motion[SLOPE_Y, b] - motion[SLOPE_Y, a]
        mean_vx, mean_vy = motion[SLOPE_X, a] + vx / 2, motion[SLOPE_Y, a] + vy / 2
        ends[tier, place, 0], ends[tier, place, 1] = a, b
        geometry[tier, X, place], geometry[tier, Y, place] = dx, dy
        geometry[tier, SLOPE_X, place], geometry[tier, SLOPE_Y, place] = vx, vy
        geometry[tier, DETUNING, place] = motion[DETUNING, a] + motion[DETUNING, b]
        geometry[tier, PHASE, place] = tilt_phase(wavenumber, mean_vx, mean_vy, dx, dy)
        geometry[tier, PHASE_RATE, place] = tilt_phase(wavenumber, mean_vx, mean_vy, vx, vy)
    return strong, weak


@inlined
def pair_angle_deg(x: float, y: float, signed: bool) -> float:
    """The angle from the x axis to 1e-8: from −90° to 90° if `signed`, else from 0° to 90°."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
    # The tangent from the middle of the octant is small enough for a series.
    tangent = (small - (math.sqrt(2) - 1) * large) / (large + (math.sqrt(2) - 1) * small)
    octant = 22.5 + math.degrees(tangent * _series(tangent**2, ATAN_SERIES))
    angle = octant if abs(x) >= abs(y) else 90 - octant
    return -angle if signed and x * y < 0 else angle


@compiled
def look_up_law(geometry: Floats, count: int, offset_um: float, law: Floats) -> None:
    """Interpolate the rows of `law` at the angle that each pair has `offset_um` into the step."""
    x, y, slope_x, slope_y = geometry[X], geometry[Y], geometry[SLOPE_X], geometry[SLOPE_Y]
    angle, signed = geometry[_LAW + ANGLE], law[ANGLE, 0] < 0
    for pair in range(count if law.shape[1] > 1 else 0):
        angle[pair] = pair_angle_deg(
            x[pair] + slope_x[pair] * offset_um, y[pair] + slope_y[pair] * offset_um, signed
        )
    for row in range(LEVEL, len(law)):
        term, first = geometry[_LAW + row], law[row, 0]
        for pair in range(count):
            term[pair] = first
        # A broken line is a sum of ramps, and needs no search for the right interval.
        for entry in range(1, law.shape[1]):
            low, high = law[ANGLE, entry - 1], law[ANGLE, entry]
            rise = (law[row, entry] - law[row, entry - 1]) / (high - low)
            for pair in range(count if rise else 0):
                term[pair] += rise * (min(max(angle[pair], low), high) - low)


@inlined
def depth_gain(motion: Floats, a: int, b: int, x: float, y: float) -> float:
    """What their depths add to ln C of two guides with the separation (x, y)."""
    vertical = motion[VERTICAL_LOG_FACTOR, a] + motion[VERTICAL_LOG_FACTOR, b]
    level = motion[LOG_FACTOR, a] + motion[LOG_FACTOR, b]
    return float(log_depth_factor(level, vertical, y, max(x * x + y * y, 1e-12)))


@inlined
def separation_um(geometry: Floats, pair: int, offset_um: float) -> tuple[float, float]:
    return (
        geometry[X, pair] + geometry[SLOPE_X, pair] * offset_um,
        geometry[Y, pair] + geometry[SLOPE_Y, pair] * offset_um,
    )


@compiled
def add_depth(geometry: Floats, count: int, offset_um: float, ends: Ints, motion: Floats) -> None:
    """Follow `look_up_law` with the factors that depth puts on the couplings."""
    for pair in range(count):
        x, y = separation_um(geometry, pair, offset_um)
        geometry[_LAW + LEVEL, pair] += depth_gain(motion, ends[pair, 0], ends[pair, 1], x, y)


@inlined
def has_imbalance(gains: Gains) -> bool:
    sizes = gains.level_imbalance, gains.diagonal_imbalance, gains.vertical_imbalance
    return sizes[0] != 0 or sizes[1] != 0 or sizes[2] != 0


@compiled
def add_imbalance(
    geometry: Floats, count: int, offset_um: float, ends: Ints, gains: Gains, diagonal: Floats
) -> float:
    """Add each pair's imbalance to H_aa and H_bb, and return the largest."""
    largest = 0.0
    for pair in range(count):
        x, y = separation_um(geometry, pair, offset_um)
        gap = math.sqrt(max(x * x + y * y, 1e-12))
        half = imbalance(gains, x / gap, y / gap) * _exp(log_imbalance(gains, gap)) / 2
        diagonal[ends[pair, 0]] -= half
        diagonal[ends[pair, 1]] += half
        largest = max(largest, abs(half))
    return largest


@inlined
def entry_rate(law: Floats, entry: int, gap_um: float) -> float:
    """C of a straight pair at the angle of one entry of the law."""
    gap_um = max(gap_um, NEAREST_UM)
    return math.exp(
        log_rate(law[LEVEL, entry], law[STEEPNESS, entry], law[NEAR, entry], gap_um, gap_um)
    )


@compiled
def smooth_stretch_um(geometry: Floats, count: int, step_um: float, law: Floats) -> float:
    """How much of a step passes before a pair turns through an angle where the law has a kink."""
    stretch_um = step_um
    for entry in range(law.shape[1] if law.shape[1] > 1 else 0):
        cos, sin = cos_sin(math.radians(law[ANGLE, entry]))
        for pair in range(count):
            dx = geometry[X, pair]
            dy = geometry[Y, pair]
            vx = geometry[SLOPE_X, pair]
            vy = geometry[SLOPE_Y, pair]
            # The kink lies at this angle, and in an unsigned law at its mirror image too.
            for side in (-sin, sin):
                after_um = (cos * dy - side * dx) / (side * vx - cos * vy)
                if step_um / 100 < after_um < stretch_um:
                    squared = dx * dx + dy * dy
                    rate = entry_rate(law, entry, math.sqrt(squared))
                    if rate * abs(dx * vy - dy * vx) / squared * step_um**2 / 1000 > _HARMLESS_KINK:
                        stretch_um = after_um
    return stretch_um


@compiled
def evaluate_pairs(
    geometry: Floats, count: int, offset_um: float, gains: Gains, out: Floats
) -> None:
    """H_ab and the neighbour's shift of H_aa, `offset_um` from where `geometry` was taken."""
    x, y, slope_x, slope_y = geometry[X], geometry[Y], geometry[SLOPE_X], geometry[SLOPE_Y]
    level, steepness, near = (
        geometry[_LAW + LEVEL],
        geometry[_LAW + STEEPNESS],
        geometry[_LAW + NEAR],
    )
    # The gaps are kept for `add_overlaps`, in the row that it will then overwrite.
    detuning, size, gaps = geometry[DETUNING], out[SIZE], out[OVERLAP_REAL]
    for pair in range(count):
        vx, vy = slope_x[pair], slope_y[pair]
        dx, dy = x[pair] + vx * offset_um, y[pair] + vy * offset_um
        gap = math.sqrt(max(dx * dx + dy * dy, 1e-12))
        static = log_rate(level[pair], steepness[pair], near[pair], gap, max(gap, NEAREST_UM))
        rate = _exp(static + log_gain(gains, gap, detuning[pair]))
        size[pair], gaps[pair] = rate * motion_factor(gains, gap, dx, dy, vx, vy), gap
    own, own_slope = geometry[_LAW + LAW_SHIFT], geometry[_LAW + LAW_SHIFT_SLOPE]
    shift = out[SHIFT]
    for pair in range(count):
        shift[pair] = neighbour_shift(gains, own[pair], own_slope[pair], gaps[pair], size[pair])
    phase, phase_rate, real, imag = geometry[PHASE], geometry[PHASE_RATE], out[REAL], out[IMAG]
    for pair in range(count):
        cos, sin = cos_sin(phase[pair] + phase_rate[pair] * offset_um)
        real[pair], imag[pair] = size[pair] * cos, size[pair] * sin


@compiled
def add_overlaps(count: int, gains: Gains, out: Floats) -> None:
    """After `evaluate_pairs`, prepare the Löwdin orthogonalisation of overlapping modes.

    Light whose β lies δ above the mode's has a shorter tail, and couples by C·exp(−δ·S/C), which
    is C − δ·S + δ²·M with the overlap S. With X = 1/√(1 + S), the Hamiltonian is X (C + C M C) X.
    The measured law already holds all this for two waveguides alone. So C and the shift are
    corrected here such that a lone pair gets its law back, and only paths through a third are new.
    """
    for pair in range(count):
        rate = out[SIZE, pair]
        ratio = max(overlap_per_rate_mm(gains, out[OVERLAP_REAL, pair]), 0.0)
        ratio = min(ratio, LARGEST_OVERLAP / abs(rate))
        size = ratio * rate
        # The diagonal and the off-diagonal entry of a lone pair's X.
        same = 1 + ROOT_SERIES[1] * size**2
        other = size * (ROOT_SERIES[0] + ROOT_SERIES[2] * size**2)
        spreading = same**2 + other**2
        gain = spreading * (1 + size**2 / 2)
        for part in range(2):
            out[OVERLAP_REAL + part, pair] = ratio * out[REAL + part, pair]
            out[SECOND_REAL + part, pair] = ratio**2 / 2 * gain * out[REAL + part, pair]
            out[REAL + part, pair] /= gain
        out[SHIFT, pair] -= 2 * same * other / spreading * rate


@compiled
def curvature_squared(offsets: Ints, points: Floats, result: Floats) -> None:
    """Fill in rows κx² and κy² in 1/mm², at the middle of the segment that ends at each point.

    The curvature is the second difference over one window behind and one ahead.
    """
    z, x, y = points[0], points[1], points[2]
    window = _CURVATURE_WINDOW_UM
    for guide in range(len(offsets) - 1):
        first, last = offsets[guide], offsets[guide + 1] - 1
        behind = ahead = first + 1
        for point in range(first + 1, last + 1):
            middle = (z[point - 1] + z[point]) / 2
            while z[behind] < middle - window:
                behind += 1
            while ahead < last and z[ahead] < middle + window:
                ahead += 1
            bend_x, bend_y = -x[point - 1] - x[point], -y[point - 1] - y[point]
            for end, at in ((behind, middle - window), (ahead, middle + window)):
                share = (at - z[end - 1]) / (z[end] - z[end - 1])
                bend_x += x[end - 1] + share * (x[end] - x[end - 1])
                bend_y += y[end - 1] + share * (y[end] - y[end - 1])
            result[0, point] = (bend_x * 1000 / window**2) ** 2
            result[1, point] = (bend_y * 1000 / window**2) ** 2
