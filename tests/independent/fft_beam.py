"""Beam propagation by plain Fourier split steps, with its own mode and its own index profile.

It shares no code with the package's optics, and reads only the paths, the core and the light.
"""

import numpy as np
from scipy import fft

SPACING_UM, STEP_UM, MARGIN_UM, RIM_UM = 0.8, 5.0, 28, 40


class Beam:
    def __init__(self, layout, process):
        self.layout, self.process, self.core = layout, process, process.core
        self.k = 2 * np.pi * process.index / process.wavelength_um
        self.x, self.y = (self._axis(values) for values in layout.points[1:3])
        self.depth = 2 * np.pi / process.wavelength_um * self.core.index_contrast
        # A small window is enough to find the mode, and how its β follows the index.
        small = (np.arange(128) - 64) * SPACING_UM
        (beta, mode), (higher, _), (lower, _) = (self._mode(small, s) for s in (1, 1.1, 0.9))
        self.spectrum, self.small = fft.fft2(mode), small
        self.strength_of = np.poly1d(np.polyfit([lower - beta, 0, higher - beta], [0.9, 1, 1.1], 2))

    @staticmethod
    def _axis(values):
        span = np.ptp(values) + 2 * (MARGIN_UM + RIM_UM)
        count = fft.next_fast_len(int(span / SPACING_UM), real=True)
        return (values.min() + values.max()) / 2 + (np.arange(count) - count / 2) * SPACING_UM

    def _kinetic(self, x, y):
        qx, qy = (2 * np.pi * fft.fftfreq(len(axis), SPACING_UM) for axis in (x, y))
        return (qx**2 + qy[:, None] ** 2) / (2 * self.k)

    def _profile(self, x, y):
        """Averaged over each pixel's four quarters, so that β hardly depends on the place."""
        a, b = self.core.half_width_um, self.core.half_height_um
        quarters = SPACING_UM / 4 * np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]])[..., None, None]
        squared = ((x[..., None, None, :] + quarters[0]) / a) ** 2
        squared = squared + ((y[..., None, :, None] + quarters[1]) / b) ** 2
        return self.depth * np.exp(-squared * squared * squared).mean(axis=-3)

    def _mode(self, axis, strength):
        """By propagation in imaginary z."""
        half, well = np.exp(-STEP_UM * self._kinetic(axis, axis)), self._profile(axis, axis)
        mode = np.exp(-(axis**2 + axis[:, None] ** 2) / 30)
        for _ in range(400):
            mode = fft.ifft2(half * fft.fft2(mode)).real * np.exp(2 * STEP_UM * strength * well)
            mode = fft.ifft2(half * fft.fft2(mode)).real
            growth = np.linalg.norm(mode)
            mode /= growth
        return 1000 * np.log(growth) / (2 * STEP_UM), mode

    def _mode_at(self, place):
        q = 2 * np.pi * fft.fftfreq(len(self.small), SPACING_UM)
        to_x, to_y = (
            np.exp(1j * np.outer(axis - centre - self.small[0], q))
            * (abs(axis - centre) < self.small[-1])[:, None]
            for axis, centre in zip((self.x, self.y), place, strict=True)
        )
        mode = (to_y @ self.spectrum @ to_x.T).real
        return mode / np.linalg.norm(mode)

    def output(self, site):
        """The power in each waveguide's mode at the output, for light into `site`."""
        layout, paths = self.layout, [path for _, path in self.layout.paths()]
        steps = round(1000 * layout.length_mm / STEP_UM)
        z = np.linspace(*layout.period_bounds_um[[0, -1]], 2 * steps + 1)[1::2]
        step_um = z[1] - z[0]
        centres = np.stack([path.position_at(z) for path in paths], axis=1)
        speeds = np.array([p.speed_mm_per_s[np.searchsorted(p.z_um, z)] for p in paths]).T
        strengths = self.strength_of(self.process.detuning_at(speeds))
        rim_x, rim_y = (
            (1 - np.minimum(axis - axis[0], axis[-1] - axis) / RIM_UM).clip(min=0) ** 3
            for axis in (self.x, self.y)
        )
        absorber = np.exp(-0.03 * step_um * (rim_x + rim_y[:, None])).astype(np.float32)
        spread = np.exp(-1j * step_um * self._kinetic(self.x, self.y)).astype(np.complex64)
        sizes = (self.core.half_width_um, self.core.half_height_um)
        near_x, near_y = (
            np.arange(-n, n + 1) for n in np.ceil(1.5 * np.divide(sizes, SPACING_UM)).astype(int)
        )
        field = self._mode_at(layout.input_positions_um[layout.index(site)]).astype(np.complex64)
        for places, factors in zip(centres, strengths, strict=True):
            columns = np.rint((places[:, :1] - self.x[0]) / SPACING_UM).astype(int) + near_x
            rows = np.rint((places[:, 1:] - self.y[0]) / SPACING_UM).astype(int) + near_y
            wells = self._profile(self.x[columns] - places[:, :1], self.y[rows] - places[:, 1:])
            turns = np.exp((1j * step_um * factors[:, None, None] * wells).astype(np.complex64))
            np.multiply.at(field, (rows[:, :, None], columns[:, None, :]), turns)
            field = fft.ifft2(
                spread * fft.fft2(field * absorber, overwrite_x=True), overwrite_x=True
            )
        return np.array(
            [abs(np.vdot(self._mode_at(p), field)) ** 2 for p in layout.output_positions_um]
        )
