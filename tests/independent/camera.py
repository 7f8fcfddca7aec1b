"""Synthetic camera frames, drawn without the package's registration or spot shape."""

import numpy as np
from independent.dense import place
from scipy.ndimage import map_coordinates


class Camera:
    """Looks at the lattice's middle. Unmirrored, x points right and y up before the turn."""

    def __init__(self, sites, pitch_px=26.0, turn_deg=0.0, mirrored=False, shape=(330, 440)):
        self.sites, self.shape = sites, shape
        self.middle = np.mean([place(site) for site in sites], axis=0)
        cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
        self.matrix = pitch_px * np.array([[cos, -sin], [-sin, -cos]]) * [-1 if mirrored else 1, 1]
        self.centre = np.array([shape[1] / 2 + 3.3, shape[0] / 2 - 2.6])

    def pixel(self, site):
        return self.centre + self.matrix @ (place(site) - self.middle)

    def anchors(self, sites, random, error_px=3):
        return {s: tuple(self.pixel(s) + random.uniform(-error_px, error_px, 2)) for s in sites}

    def spots(self, powers, width_px=3.0):
        rows, columns = np.indices(self.shape)
        image = np.zeros(self.shape)
        for site, power in zip(self.sites, powers, strict=True):
            column, row = self.pixel(site)
            image += power * np.outer(
                np.exp(-((rows[:, 0] - row) ** 2) / (2 * (1.1 * width_px) ** 2)),
                np.exp(-((columns[0] - column) ** 2) / (2 * width_px**2)),
            )
        return image

    def field(self, facet, pitch_um):
        rows, columns = np.indices(self.shape)
        offsets = np.stack([columns, rows], -1) - self.centre
        x, y = np.moveaxis((offsets @ np.linalg.inv(self.matrix).T + self.middle) * pitch_um, -1, 0)
        spacing = facet.x_um[1] - facet.x_um[0]
        places = [(y - facet.y_um[0]) / spacing, (x - facet.x_um[0]) / spacing]
        return abs(map_coordinates(facet.field[0].astype(complex), places)) ** 2

    def expose(self, image, random, peak=3000, top=65535, hot_pixels=40):
        """Add a sloping background, shot noise and hot pixels."""
        rows, columns = np.indices(self.shape)
        background = peak * (0.03 + 0.02 * columns / self.shape[1] + 0.01 * rows / self.shape[0])
        counts = random.poisson(peak * image / image.max() + background)
        counts.flat[random.choice(counts.size, hot_pixels)] = top
        return counts.clip(max=top).astype(np.uint8 if top == 255 else np.uint16)
