"""The entries of the layout model's H at the Gauss nodes of one step, in loops that vectorise."""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import compiled, inlined

NODES = (0.5 - math.sqrt(15) / 10, 0.5, 0.5 + math.sqrt(15) / 10)
WEIGHTS = (5 / 18, 4 / 9, 5 / 18)
# Rows of `motion`, by guide: position (µm), slope, and the guide's share of ln C.
X, Y, SLOPE_X, SLOPE_Y, LOG_GAIN = range(5)
# Rows of `geometry`, by pair: those five as differences or sums, then the phase and its change
# per µm, then a and b of ln C = a − b·d at the node in hand.
_PHASE, _PHASE_RATE, _LAW_A, _LAW_B = range(5, 9)
GEOMETRY_ROWS = 9
# Rows of `coupling[node]`, by pair.
REAL, IMAG, SHIFT, SIZE = range(4)

# Curvature is averaged over about the distance that the mode needs to follow a bend.
_CURVATURE_WINDOW_UM = 200.0
# A step's ∫C dz times the angle that the pair sweeps, below which a kink may be stepped over.
_HARMLESS_KINK = 3e-6
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(10, -1, -1))
_COS_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(6, -1, -1))
_SINC_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(6, -1, -1))


@inlined
def _series(x: float, terms: tuple[float, ...]) -> float:
    total = 0.0
    for term in terms:
        total = total * x + term
    return total


@inlined
def _exp(x: float) -> float:
    """exp(x), to 1e-11 for |x| < 25. A call to the library's would stop the loop vectorising."""
    value = _series(min(max(x, -50.0), 50.0) / 64, _EXP_SERIES)
    for _ in range(6):
        value *= value
    return value


@inlined
def _cos_sin(angle: float) -> tuple[float, float]:
    quarter = (angle - 2 * math.pi * np.rint(angle / (2 * math.pi))) / 4
    cos, sin = _series(quarter**2, _COS_SERIES), quarter * _series(quarter**2, _SINC_SERIES)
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
        geometry[tier, LOG_GAIN, place] = motion[LOG_GAIN, a] + motion[LOG_GAIN, b]
        geometry[tier, _PHASE, place] = kx * dx + ky * dy
        geometry[tier, _PHASE_RATE, place] = kx * vx + ky * vy
    return strong, weak


@compiled
def _look_up_law(geometry: Floats, count: int, offset_um: float, law: Floats) -> None:
    if law.shape[1] == 1:
        for pair in range(count):
            geometry[_LAW_A, pair], geometry[_LAW_B, pair] = law[1, 0], law[2, 0]
        return
    for pair in range(count):
        dx = geometry[X, pair] + geometry[SLOPE_X, pair] * offset_um
        dy = geometry[Y, pair] + geometry[SLOPE_Y, pair] * offset_um
        angle, upper = math.degrees(math.atan2(abs(dy), abs(dx))), 1
        while upper < law.shape[1] - 1 and law[0, upper] < angle:
            upper += 1
        share = min(
            max((angle - law[0, upper - 1]) / (law[0, upper] - law[0, upper - 1]), 0.0), 1.0
        )
        geometry[_LAW_A, pair] = law[1, upper - 1] + share * (law[1, upper] - law[1, upper - 1])
        geometry[_LAW_B, pair] = law[2, upper - 1] + share * (law[2, upper] - law[2, upper - 1])


@compiled
def smooth_stretch_um(geometry: Floats, count: int, step_um: float, law: Floats) -> float:
    """How much of a step passes before a pair turns through an angle where the law has a kink."""
    stretch_um = step_um
    for entry in range(law.shape[1] if law.shape[1] > 1 else 0):
        cos, sin = _cos_sin(math.radians(law[0, entry]))
        for pair in range(count):
            dx = geometry[X, pair]
            dy = geometry[Y, pair]
            vx = geometry[SLOPE_X, pair]
            vy = geometry[SLOPE_Y, pair]
            for side in (-sin, sin):
                after_um = (cos * dy - side * dx) / (side * vx - cos * vy)
                if step_um / 100 < after_um < stretch_um:
                    squared = dx * dx + dy * dy
                    rate = math.exp(law[1, entry] - law[2, entry] * math.sqrt(squared))
                    if rate * abs(dx * vy - dy * vx) / squared * step_um**2 / 1000 > _HARMLESS_KINK:
                        stretch_um = after_um
    return stretch_um


@compiled
def evaluate_pairs(
    geometry: Floats,
    count: int,
    offset_um: float,
    law: Floats,
    terms: tuple[float, ...],
    out: Floats,
) -> None:
    """H_ab and the neighbour's shift of H_aa, `offset_um` from where `geometry` was taken."""
    gain_0, gain_1, gain_passing, shift_linear, shift_quadratic = terms
    _look_up_law(geometry, count, offset_um, law)
    x, y, slope_x, slope_y = geometry[X], geometry[Y], geometry[SLOPE_X], geometry[SLOPE_Y]
    log_gain, law_a, law_b, size = geometry[LOG_GAIN], geometry[_LAW_A], geometry[_LAW_B], out[SIZE]
    for pair in range(count):
        vx, vy = slope_x[pair], slope_y[pair]
        dx, dy = x[pair] + vx * offset_um, y[pair] + vy * offset_um
        squared = max(dx * dx + dy * dy, 1e-12)
        distance = math.sqrt(squared)
        along, across = dx * vx + dy * vy, dx * vy - dy * vx
        moving = ((gain_0 + gain_1 * distance) * along**2 + gain_passing * across**2) / squared
        size[pair] = _exp(law_a[pair] + log_gain[pair] - law_b[pair] * distance) * (1 + moving)
    phase, phase_rate = geometry[_PHASE], geometry[_PHASE_RATE]
    real, imag, shift = out[REAL], out[IMAG], out[SHIFT]
    for pair in range(count):
        rate = size[pair]
        cos, sin = _cos_sin(phase[pair] + phase_rate[pair] * offset_um)
        real[pair], imag[pair] = rate * cos, rate * sin
        shift[pair] = rate * (shift_linear + shift_quadratic * rate)


@compiled
def curvature_squared(offsets: Ints, points: Floats, result: Floats) -> None:
    """Fill in κ² in 1/mm² at the middle of the segment that ends at each point."""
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
            result[point] = (bend_x**2 + bend_y**2) * (1000 / window**2) ** 2
