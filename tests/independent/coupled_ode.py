"""The layout model, written from the equations of docs/models.md for scipy's `solve_ivp`.

It reads the numbers of a layout and a process, and calls no function of the package.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.interpolate import PchipInterpolator


def continued(z, known_z, values):
    """A broken line that goes on straight beyond its ends."""
    far = 1e6
    first, last = (np.diff(values) / np.diff(known_z))[[0, -1]]
    known_z = [known_z[0] - far, *known_z, known_z[-1] + far]
    return np.interp(z, known_z, [values[0] - far * first, *values, values[-1] + far * last])


def at_angle(offset, angles, values):
    """A table over the angle. Without a negative angle, it holds for the mirror image too."""
    if min(angles) < 0:
        return np.interp(np.angle(offset, deg=True), angles, values, period=180)
    return np.interp(np.degrees(np.arctan2(abs(offset.imag), abs(offset.real))), angles, values)


def speed_detuning(speed, process):
    """For speeds within those of the law."""
    nominal, law = process.writing_speed_mm_per_s, process.speed_law
    if law is None:
        return process.detuning_per_mm * (1 - speed / nominal)
    curve = PchipInterpolator(law.speeds_mm_per_s, law.detunings_per_mm)
    return curve(speed) - curve(nominal)


def radiated(z, place, detuning, law, k):
    """∫γ dz up to each point of a path, with steps of a twentieth of 1/(β − k). Lengths in µm."""
    binding = law.binding_per_mm / 1000
    step, memory = 0.05 / binding, 12 / binding
    grid = np.arange(z[0] - step, z[-1] + 3 * memory, step)
    turned = np.append(0, np.cumsum((binding + detuning / 1000) * np.diff(z)))

    def motion(at):
        """Places, slopes, and the phase ∫(β − k) dz."""
        r, ahead, behind = (
            np.array([continued(at + shift, z, axis) for axis in (place.real, place.imag)])
            * np.c_[list(law.bend_scale)]
            for shift in (0, step / 2, -step / 2)
        )
        return r, (ahead - behind) / step, continued(at, z, turned)

    lags = round(3 * memory / step)
    long_grid = grid[0] + step * np.arange(-lags, len(grid))
    r, v, phase = motion(long_grid)
    action = cumulative_trapezoid(k * (v**2).sum(axis=0) / 2, long_grid, initial=0)
    size, rate, now = np.c_[list(law.source_um)] ** 2, np.zeros(len(grid)), slice(lags, None)
    for lag in range(1, lags + 1):
        tau, then = lag * step, slice(lags - lag, -lag)
        A, way = size - 0.5j * tau / k, r[:, now] - r[:, then]
        mean, change = (v[:, now] + v[:, then]) / 2, v[:, now] - v[:, then]
        exponent = -((mean * tau - way) ** 2) / (4 * A) - size * (k * change) ** 2 / 4
        exponent = exponent + 1j * k * mean * (mean * tau / 2 - way)
        bent = np.exp(exponent.sum(axis=0) + 1j * (action[now] - action[then])) - 1
        carrier = np.exp(1j * (phase[now] - phase[then]) - (tau / memory) ** 2)
        rate += (carrier * bent / np.sqrt(A.prod())).real * step
    bends = law.strength * binding / k * cumulative_trapezoid(rate, grid, initial=0)
    bends = np.append(np.interp(z[:-1], grid, bends), bends[-1])

    jumps, tau = np.diff(np.log(binding + detuning / 1000)), z[1:-1, None] - z[1:-1]
    echo = np.exp(1j * (turned[1:-1, None] - turned[1:-1]) - (tau / memory) ** 2)
    echo = (echo / (1 - 1j * binding * tau)).real * np.outer(jumps, jumps)
    each = 2 * np.tril(echo).sum(axis=1) - jumps**2
    return np.maximum(bends, 0) + law.jump_loss * np.append([0, 0], np.cumsum(each))


def own_terms(z, place, detuning, process, k):
    """What a path's shape adds to H_aa in each of its segments, in 1/mm."""
    terms, fix = np.zeros(len(z) - 1, complex), process.corrections
    if fix:
        middle = (z[1:] + z[:-1]) / 2
        behind, here, ahead = (continued(middle + shift, z, place) for shift in (-200, 0, 200))
        curvature = 1000 * (behind - 2 * here + ahead) / 200**2
        terms += (fix.bend_phase_mm - 0.5j * fix.bend_loss_mm) * abs(curvature) ** 2
        terms += fix.vertical_bend_phase_mm * curvature.imag**2
    if process.radiation:
        terms -= 500j * np.diff(radiated(z, place, detuning, process.radiation, k)) / np.diff(z)
    return terms


class CoupledModes:
    """A vectorised, sparse right-hand side, for waveguides that run from facet to facet.

    `extra_per_mm` detunes each waveguide, and `kerr_per_mm` one that holds all of the light.
    """

    def __init__(self, layout, process, reach_um=60, extra_per_mm=0, kerr_per_mm=0):
        self.process, self.k = process, 2 * np.pi * process.index / process.wavelength_um
        self.corners, self.kerr = np.unique(layout.points[0]), kerr_per_mm
        self.scale, self.shares = process.depth_scale or 1, layout.writing_shares
        self.surface = layout.points[2, layout.offsets[:-1]].max() + layout.depth_um
        extras = extra_per_mm + (process.drift_per_mm or 0) * layout.writing_shares
        places, detunings, own, known = [], [], [], {}
        for (start, end), extra in zip(pairwise(layout.offsets), extras, strict=True):
            z, x, y, speed = layout.points[:, start:end] * np.c_[[1, 1, self.scale, 1]]
            detuning = speed_detuning(speed[1:], process) + extra
            binding = detuning + self.by_depth("detunings_per_mm", (y[1:] + y[:-1]) / 2)
            shape = z, (x - x[0] + 1j * (y - y[0])).round(6), binding if process.radiation else z
            key = b"".join(part.tobytes() for part in shape)
            if key not in known:
                known[key] = own_terms(*shape, process, self.k)
            segments = np.searchsorted(z, self.corners[1:]) - 1
            places.append(np.interp(self.corners, z, x + 1j * y))
            detunings.append(detuning[segments])
            own.append(known[key][segments])
        self.places, self.detunings, self.own = (
            np.transpose(each).copy() for each in (places, detunings, own)
        )
        self.places += self.swing()
        self.slopes = np.diff(self.places, axis=0) / np.diff(self.corners)[:, None]
        self.own += self.detunings + 1000 * self.k * abs(self.slopes) ** 2 / 2
        self.own -= 0.5j * process.loss_db_per_cm / 43.429448190
        nearest = np.min([abs(row[:, None] - row) for row in self.places[::5]], axis=0)
        self.a, self.b = np.nonzero(np.triu(nearest < reach_um, 1))
        self.upper = sparse.csr_array(
            (np.ones(len(self.a), complex), (self.a, self.b)), nearest.shape
        )
        self.lower = self.upper.T
        self.lowest = min(process.coupling, key=lambda law: self.q(law, process.min_gap_um))

    def by_depth(self, column, y, convert=np.asarray):
        values = getattr(self.process.depth_law, column, None)
        if values is None:
            return 0 * y
        depth = self.surface - y / self.scale
        return continued(depth, self.process.depth_law.depths_um, convert(values))

    def imbalance(self, offset):
        """H_bb − H_aa."""
        law, (c, s) = self.process.imbalance, (offset.real, offset.imag) / abs(offset)
        diagonal = law.diagonal_per_mm or law.vertical_per_mm / 4
        # The flank makes up what the peak leaves of the value at 45°.
        flank = (diagonal - law.vertical_per_mm / 2**5.5) * 2**2.5
        shape = law.level_per_mm * c * (c**2 - s**2) ** 2
        shape += law.vertical_per_mm * s**11 + flank * s**3 * c**2
        return shape * np.exp((law.gap_um - abs(offset)) / law.decay_um)

    def swing(self):
        """Where all waveguides move together, the light runs further out than the cores."""
        z, moved, radiation = self.corners, self.places - self.places[0], self.process.radiation
        if not radiation or len(z) < 3 or abs(moved - moved[:, :1]).max() > 0.01:
            return 0
        curvature = np.diff(np.diff(moved[:, 0]) / np.diff(z)) / ((z[2:] - z[:-2]) / 2)
        curvature, (lag_x, lag_y) = np.pad(curvature, 1, "edge"), radiation.lag_mm
        return -1e6 * (lag_x**2 * curvature.real + 1j * lag_y**2 * curvature.imag)[:, None]

    @staticmethod
    def log_rate(law, d):
        """Its slope goes from 1/decay to 1/far decay as (gap/d)²."""
        far = 1 / (law.far_decay_um or law.decay_um)
        extra = (1 / law.decay_um - far) * law.gap_um * (1 - law.gap_um / d)
        return np.log(law.rate_per_mm) - far * (d - law.gap_um) - extra

    @staticmethod
    def q(law, d):
        return (law.shift_mm or 0) + (law.shift_mm_per_um or 0) * (d - law.gap_um)

    def by_angle(self, term, offset):
        laws = self.process.coupling
        if len(laws) == 1:
            return term(laws[0], abs(offset))
        angles = [law.angle_deg for law in laws]
        hats = [at_angle(offset, angles, row) for row in np.eye(len(laws))]
        return sum(hat * term(law, abs(offset)) for hat, law in zip(hats, laws, strict=True))

    def by_order(self, place):
        """What each waveguide gains beside those that are written before and after it."""
        law, gains = self.process.order_shift, np.zeros(len(place))
        if law is None:
            return gains
        swapped = self.shares[self.a] > self.shares[self.b]
        second, first = np.where(swapped, self.a, self.b), np.where(swapped, self.b, self.a)
        offset, angles = place[second] - place[first], law.angles_deg or [0]
        for end, values in ((second, law.later_per_mm), (first, law.earlier_per_mm)):
            size = at_angle(offset, angles, np.broadcast_to(values, len(angles)))
            np.add.at(gains, end, size * np.exp((law.gap_um - abs(offset)) / law.decay_um))
        return gains

    def times(self, entries, state):
        """The Hermitian matrix with these entries above its diagonal, times a state."""
        self.upper.data[:] = entries
        return self.upper @ state + (self.lower @ state.conj()).conj()

    def through_overlaps(self, rate, phase, distance, state):
        """X (C + C M C) X ψ, and what that adds to the diagonal of a lone pair."""
        s = np.clip(-self.q(self.lowest, distance) * rate, 0, 0.6)
        series = [-5 / 16, 3 / 8, -1 / 2, 1]
        even, odd = np.polyval(series, s) ** 2, np.polyval(series, -s) ** 2
        inner = 2 * rate / (even + odd)
        C = inner / (1 + s**2 / 2)

        def X(vector):
            total = series[0] * vector
            for term in series[1:]:
                total = self.times(s * phase, total) + term * vector
            return total

        state = X(state)
        state = state + self.times(s**2 / (2 * C) * phase, self.times(C * phase, state))
        return X(self.times(C * phase, state)), inner * (even - odd) / 2

    def __call__(self, z, state, segment=None):
        if segment is None:
            segment = min(np.searchsorted(self.corners, z, "right"), len(self.slopes)) - 1
        process, a, b, fix = self.process, self.a, self.b, self.process.corrections
        slope, detuning = self.slopes[segment], self.detunings[segment]
        place = self.places[segment] + slope * (z - self.corners[segment])
        offset = place[b] - place[a]
        d, rate = abs(offset), np.exp(self.by_angle(self.log_rate, offset))
        deep = self.by_depth("detunings_per_mm", place.imag) if process.depth_law else 0
        deep = deep + self.by_order(place)
        detuning = detuning + deep
        if process.depth_law:
            level, upright = (
                self.by_depth(column, place.imag, np.log)
                for column in ("coupling_factors", "vertical_coupling_factors")
            )
            rate *= np.exp(
                (level[a] + level[b] + (upright[a] + upright[b]) * (offset.imag / d) ** 2) / 2
            )
        relative, shift = (slope[b] - slope[a]) * offset.conj() / d, 0
        if fix:
            along = (fix.approach_gain + fix.approach_gain_per_um * d) * relative.real**2
            rate *= fix.coupling_scale * (1 + along + fix.passing_gain * relative.imag**2)
            gain = fix.detuning_gain_mm + fix.detuning_gain_mm_per_um * d
            rate *= np.exp(gain * (detuning[a] + detuning[b]) / 2)
            shift = fix.shift_linear * rate + fix.shift_quadratic_mm * rate**2
        shift = shift + self.by_angle(self.q, offset) * rate**2
        phase = np.exp(0.5j * self.k * ((slope[a] + slope[b]).conj() * offset).real)
        if self.lowest.shift_mm_per_um:
            coupled, counted_twice = self.through_overlaps(rate, phase, d, state)
            shift -= counted_twice
        else:
            coupled = self.times(rate * phase, state)

        def at_both_ends(values):
            return np.bincount(a, values, len(place)) + np.bincount(b, values, len(place))

        own = self.own[segment] + at_both_ends(shift) + deep
        if process.imbalance:
            half = self.imbalance(offset) / 2
            own += np.bincount(b, half, len(own)) - np.bincount(a, half, len(own))
        if process.radiation:
            own -= (
                0.5j * process.radiation.meeting_loss_mm * at_both_ends(abs(rate * relative) ** 2)
            )
        own = own.reshape(-1, *[1] * (state.ndim - 1))
        return -1e-3j * (
            (own + self.kerr * abs(state) ** 2 if self.kerr else own) * state + coupled
        )

    def solve(self, state, tolerance, method="DOP853"):
        """Integrate from corner to corner, where H jumps."""
        state = np.asarray(state, complex)
        for segment, span in enumerate(pairwise(self.corners)):
            options = {"rtol": tolerance, "atol": tolerance / 10, "first_step": span[1] - span[0]}
            state = solve_ivp(self, span, state, method, args=(segment,), **options).y[:, -1]
        return state

    def outputs(self, sites, step_um=150):
        """Powers [launch, site] from each of these site numbers, in fixed Runge–Kutta steps."""
        state = np.eye(self.places.shape[1], dtype=complex)[:, sites]
        for segment, (start, end) in enumerate(pairwise(self.corners)):
            starts, h = np.linspace(start, end, int((end - start) / step_um) + 2, retstep=True)
            for z in starts[:-1]:
                k1 = self(z, state, segment)
                k2 = self(z + h / 2, state + h / 2 * k1, segment)
                k3 = self(z + h / 2, state + h / 2 * k2, segment)
                state = state + h / 6 * (
                    k1 + 2 * k2 + 2 * k3 + self(z + h, state + h * k3, segment)
                )
        return abs(state.T) ** 2
