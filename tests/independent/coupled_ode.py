"""The coupled-mode equation written straight from its definition, for scipy's `solve_ivp`."""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp


class CoupledModes:
    """A vectorised, sparse right-hand side. It leaves out the bend terms of the corrections."""

    def __init__(self, layout, process, reach_um=60):
        self.process = process
        paths = [path for _, path in layout.paths()]
        self.corners = np.unique(layout.points[0])
        self.places = np.array(
            [path.position_at(self.corners) @ [1, 1j] for path in paths]
        ).T.copy()
        self.slopes = np.diff(self.places, axis=0) / np.diff(self.corners)[:, None]
        speeds = np.array(
            [p.speed_mm_per_s[np.searchsorted(p.z_um, self.corners[1:])] for p in paths]
        )
        nominal = process.writing_speed_mm_per_s
        self.detunings = (process.detuning_per_mm * (nominal - speeds) / nominal).T.copy()
        nearest = np.min([abs(row[:, None] - row) for row in self.places[::5]], axis=0)
        self.a, self.b = np.nonzero(np.triu(nearest < reach_um, 1))
        self.upper = sparse.csr_array(
            (np.ones(len(self.a), complex), (self.a, self.b)), nearest.shape
        )
        self.lower = self.upper.T

    def rate(self, offset):
        laws, distance = self.process.coupling, abs(offset)
        logs = [np.log(law.rate_per_mm) - (distance - law.gap_um) / law.decay_um for law in laws]
        if len(laws) == 1:
            return np.exp(logs[0])
        angle = np.degrees(np.arctan2(abs(offset.imag), abs(offset.real)))
        hats = [np.interp(angle, [law.angle_deg for law in laws], row) for row in np.eye(len(laws))]
        return np.exp(np.sum(np.multiply(hats, logs), axis=0))

    def __call__(self, z, state, segment=None):
        if segment is None:
            segment = min(np.searchsorted(self.corners, z, "right"), len(self.slopes)) - 1
        process, a, b, fix = self.process, self.a, self.b, self.process.corrections
        k = 2 * np.pi * process.index / process.wavelength_um
        slope, detuning = self.slopes[segment], self.detunings[segment]
        place = self.places[segment] + slope * (z - self.corners[segment])
        offset = place[b] - place[a]
        rate = self.rate(offset)
        own = (
            detuning + 1000 * k * abs(slope) ** 2 / 2 - 0.5j * process.loss_db_per_cm / 43.429448190
        )
        if fix:
            relative = (slope[b] - slope[a]) * offset.conj() / abs(offset)
            along = (fix.approach_gain + fix.approach_gain_per_um * abs(offset)) * relative.real**2
            rate *= fix.coupling_scale * (1 + along + fix.passing_gain * relative.imag**2)
            rate *= np.exp(fix.detuning_gain_mm * (detuning[a] + detuning[b]) / 2)
            shift = fix.shift_linear * rate + fix.shift_quadratic_mm * rate**2
            own += np.bincount(a, shift, len(own)) + np.bincount(b, shift, len(own))
        self.upper.data[:] = rate * np.exp(0.5j * k * ((slope[a] + slope[b]).conj() * offset).real)
        return -1e-3j * (own * state + self.upper @ state + (self.lower @ state.conj()).conj())

    def solve(self, state, tolerance, method="DOP853"):
        """Integrate from corner to corner, where H jumps."""
        state = np.asarray(state, complex)
        for segment, span in enumerate(pairwise(self.corners)):
            options = {"rtol": tolerance, "atol": tolerance / 10, "first_step": span[1] - span[0]}
            state = solve_ivp(self, span, state, method, args=(segment,), **options).y[:, -1]
        return state
