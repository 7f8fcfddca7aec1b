"""The entries of the layout model's H at the Gauss nodes of one step, in loops that vectorise."""

import math

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.compiled import compiled, inlined
from ...glass import terms
from ...glass.laws import NEAREST_UM
from ...glass.terms import Gains

NODES = (0.5 - math.sqrt(15) / 10, 0.5, 0.5 + math.sqrt(15) / 10)
WEIGHTS = (5 / 18, 4 / 9, 5 / 18)
# Rows of `motion`, by guide: position (µm), slope, and half of the detuning (1/mm).
X, Y, SLOPE_X, SLOPE_Y, DETUNING = range(5)
# Two more hold half of what its depth adds to ln C, for any pair and for a vertical one on top.
LOG_FACTOR, VERTICAL_LOG_FACTOR, MOTION_ROWS = 5, 6, 7
# Rows of `geometry`, by pair: those five as differences or sums, then the phase and its change
# per µm, then the law's terms at the pair's angle, in the order of LawTerms.
PHASE, PHASE_RATE, _ANGLE, _LEVEL, _STEEPNESS, _NEAR, _SHIFT, _SHIFT_SLOPE = range(5, 13)
GEOMETRY_ROWS = 13
# Rows of `coupling[node]`, by pair: H_ab, S_ab and M_ab, the shift of H_aa, and |H_ab|.
REAL, IMAG, OVERLAP_REAL, OVERLAP_IMAG, SECOND_REAL, SECOND_IMAG, SHIFT, SIZE = range(8)
COUPLING_ROWS = 8
# The series for the overlap is cut short, so it must not be fed more than this.
LARGEST_OVERLAP = 0.6
# Of 1/√(1 + S), after the 1.
ROOT_SERIES = (-1 / 2, 3 / 8, -5 / 16)


log_rate, log_gain = inlined(terms.log_rate), inlined(terms.log_gain)
motion_factor, neighbour_shift = inlined(terms.motion_factor), inlined(terms.neighbour_shift)
imbalance, log_imbalance = inlined(terms.imbalance), inlined(terms.log_imbalance)
overlap_per_rate_mm, slope_shift = inlined(terms.overlap_per_rate_mm), inlined(terms.slope_shift)

# Curvature is averaged over about the distance that the mode needs to follow a bend.
_CURVATURE_WINDOW_UM = 200.0
# A step's ∫C dz times the angle that the pair sweeps, below which a kink may be stepped over.
_HARMLESS_KINK = 3e-6
EXP_SERIES = tuple(1 / math.factorial(n) for n in range(10, -1, -1))
COS_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(6, -1, -1))
ATAN_SERIES = tuple((-1) ** n / (2 * n + 1) for n in range(10, -1, -1))
SINC_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(6, -1, -1))


@inlined
def _series(x: float, coefficients: tuple[float, ...]) -> float:
    total = 0.0
    for term in coefficients:
        total = total * x + term
    return total


@inlined
def _exp(x: float) -> float:
    """exp(x), to 1e-11 for |x| < 25. A call to the library's would stop the loop vectorising."""
    value = _series(min(max(x, -50.0), 50.0) / 64, EXP_SERIES)
    for _ in range(6):
        value *= value
    return value


@inlined
def cos_sin(angle: float) -> tuple[float, float]:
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
    """List the strong pairs in tier 0 and the weak ones in tier 1, and return their counts."""
    strong = weak = 0
    for pair in range(len(pairs)):
        a, b = pairs[pair, 0], pairs[pair, 1]
        dx, dy = motion[X, b] - motion[X, a], motion[Y, b] - motion[Y, a]
        squared = dx * dx + dy * dy
        if squared > reach_um * reach_um:
            continue
        if squared < strong_um * strong_um:
            tier, place, strong = np.uintp(0), np.uintp(strong), strong + 1
        else:
            tier, place, weak = np.uintp(1), np.uintp(weak), weak + 1
        vx, vy = motion[SLOPE_X, b] - motion[SLOPE_X, a], motion[SLOPE_Y, b] - motion[SLOPE_Y, a]
        kx = wavenumber * (motion[SLOPE_X, a] + vx / 2)
        ky = wavenumber * (motion[SLOPE_Y, a] + vy / 2)
        ends[tier, place, 0], ends[tier, place, 1] = a, b
        geometry[tier, X, place], geometry[tier, Y, place] = dx, dy
        geometry[tier, SLOPE_X, place], geometry[tier, SLOPE_Y, place] = vx, vy
        geometry[tier, DETUNING, place] = motion[DETUNING, a] + motion[DETUNING, b]
        geometry[tier, PHASE, place] = kx * dx + ky * dy
        geometry[tier, PHASE_RATE, place] = kx * vx + ky * vy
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
    """Set each pair's terms of the law for its angle, `offset_um` further along."""
    x, y, slope_x, slope_y = geometry[X], geometry[Y], geometry[SLOPE_X], geometry[SLOPE_Y]
    angle, signed = geometry[_ANGLE], law[0, 0] < 0
    for pair in range(count if law.shape[1] > 1 else 0):
        angle[pair] = pair_angle_deg(
            x[pair] + slope_x[pair] * offset_um, y[pair] + slope_y[pair] * offset_um, signed
        )
    for row in range(1, len(law)):
        term, first = geometry[_ANGLE + row], law[row, 0]
        for pair in range(count):
            term[pair] = first
        for entry in range(1, law.shape[1]):
            low, high = law[0, entry - 1], law[0, entry]
            rise = (law[row, entry] - law[row, entry - 1]) / (high - low)
            for pair in range(count if rise else 0):
                term[pair] += rise * (min(max(angle[pair], low), high) - low)


@inlined
def depth_gain(motion: Floats, a: int, b: int, x: float, y: float) -> float:
    """What their depths add to ln C of two guides with the separation (x, y)."""
    vertical = motion[VERTICAL_LOG_FACTOR, a] + motion[VERTICAL_LOG_FACTOR, b]
    level = motion[LOG_FACTOR, a] + motion[LOG_FACTOR, b]
    return float(level + vertical * y * y / max(x * x + y * y, 1e-12))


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
        geometry[_LEVEL, pair] += depth_gain(motion, ends[pair, 0], ends[pair, 1], x, y)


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
    return math.exp(log_rate(law[1, entry], law[2, entry], law[3, entry], gap_um, gap_um))


@compiled
def smooth_stretch_um(geometry: Floats, count: int, step_um: float, law: Floats) -> float:
    """How much of a step passes before a pair turns through an angle where the law has a kink."""
    stretch_um = step_um
    for entry in range(law.shape[1] if law.shape[1] > 1 else 0):
        cos, sin = cos_sin(math.radians(law[0, entry]))
        for pair in range(count):
            dx = geometry[X, pair]
            dy = geometry[Y, pair]
            vx = geometry[SLOPE_X, pair]
            vy = geometry[SLOPE_Y, pair]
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
    level, steepness, near = geometry[_LEVEL], geometry[_STEEPNESS], geometry[_NEAR]
    detuning, size, gaps = geometry[DETUNING], out[SIZE], out[OVERLAP_REAL]
    for pair in range(count):
        vx, vy = slope_x[pair], slope_y[pair]
        dx, dy = x[pair] + vx * offset_um, y[pair] + vy * offset_um
        gap = math.sqrt(max(dx * dx + dy * dy, 1e-12))
        static = log_rate(level[pair], steepness[pair], near[pair], gap, max(gap, NEAREST_UM))
        rate = _exp(static + log_gain(gains, gap, detuning[pair]))
        size[pair], gaps[pair] = rate * motion_factor(gains, gap, dx, dy, vx, vy), gap
    own, own_slope, shift = geometry[_SHIFT], geometry[_SHIFT_SLOPE], out[SHIFT]
    for pair in range(count):
        shift[pair] = neighbour_shift(gains, own[pair], own_slope[pair], gaps[pair], size[pair])
    phase, phase_rate, real, imag = geometry[PHASE], geometry[PHASE_RATE], out[REAL], out[IMAG]
    for pair in range(count):
        cos, sin = cos_sin(phase[pair] + phase_rate[pair] * offset_um)
        real[pair], imag[pair] = size[pair] * cos, size[pair] * sin


@compiled
def add_overlaps(count: int, gains: Gains, out: Floats) -> None:
    """Follow `evaluate_pairs` with S and M, and take out of H what they give a lone pair back.

    Light whose β lies δ above the mode's has a shorter tail, and couples by C·exp(−δ·S/C), which
    is C − δ·S + δ²·M. With X = 1/√(1 + S), that makes the Hamiltonian X (C + C M C) X. The law
    already holds all this for two waveguides, so only the ways through a third one are new.
    """
    for pair in range(count):
        rate = out[SIZE, pair]
        ratio = max(overlap_per_rate_mm(gains, out[OVERLAP_REAL, pair]), 0.0)
        ratio = min(ratio, LARGEST_OVERLAP / abs(rate))
        size = ratio * rate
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
    """Fill in rows κx² and κy² in 1/mm², at the middle of the segment that ends at each point."""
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
