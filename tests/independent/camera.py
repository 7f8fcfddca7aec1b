"""Synthetic camera frames, drawn without the package's registration or spot shape."""

import numpy as np
from independent.dense import place
from scipy.ndimage import map_coordinates
from scipy.special import j0, k0


def gaussian(radius):
    return np.exp(-(radius**2) / 2)


def fibre_mode(radius):
    """The intensity in a step-index fibre at V = 2, about as wide as `gaussian`."""
    inside, outside, r = 1.528, 1.290, np.maximum(radius / 1.6, 1e-9)
    return np.where(r < 1, j0(inside * r), j0(inside) * k0(outside * r) / k0(outside)) ** 2


class Camera:
    """Looks at the lattice's middle. Unmirrored, x points right and y up before the turn.

    `places` are the sites' (x, y) in pitches. Without them, the names are those of four sites.
    """

    def __init__(
        self,
        sites,
        pitch_px=26.0,
        turn_deg=0.0,
        mirrored=False,
        shape=(330, 440),
        stretch=1.0,
        shear_deg=0.0,
        places=None,
    ):
        self.sites, self.shape = sites, shape
        places = np.array([*map(place, sites)] if places is None else places)
        self.places, self.middle = dict(zip(sites, places, strict=True)), places.mean(axis=0)
        cos, sin = np.cos(np.radians(turn_deg)), np.sin(np.radians(turn_deg))
        view = pitch_px * np.array([[cos, -sin], [-sin, -cos]]) * [-1 if mirrored else 1, 1]
        self.matrix = view @ [[1, stretch * np.tan(np.radians(shear_deg))], [0, stretch]]
        self.centre = np.array([shape[1] / 2 + 3.3, shape[0] / 2 - 2.6])

    def pixel(self, site):
        return self.centre + self.matrix @ (self.places[site] - self.middle)

    def anchors(self, sites, random, error_px=3):
        return {s: tuple(self.pixel(s) + random.uniform(-error_px, error_px, 2)) for s in sites}

    def spots(self, powers, width_px=3.0, sizes=1.0, offsets_px=0.0, profile=gaussian):
        """Spots that hold `powers`. `sizes` and `offsets_px` are by [site, (column, row)]."""
        image, by_site = np.zeros(self.shape), (len(self.sites), 2)
        widths = np.broadcast_to(sizes, by_site) * [width_px, 1.1 * width_px]
        centres = np.array([*map(self.pixel, self.sites)]) + offsets_px
        for centre, width, power in zip(centres, widths, powers, strict=True):
            columns, rows = (np.arange(-int(8 * width_px), 8 * width_px) + int(c) for c in centre)
            across, down = (columns - centre[0]) / width[0], (rows - centre[1]) / width[1]
            spot = profile(np.hypot(across, down[:, None]))
            wide, high = (
                (columns >= 0) & (columns < self.shape[1]),
                (rows >= 0) & (rows < len(image)),
            )
            in_view = np.ix_(rows[high].astype(int), columns[wide].astype(int))
            image[in_view] += (
                2.2 * np.pi * width_px**2 * power * spot[np.ix_(high, wide)] / spot.sum()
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

    def expose_8_bits(self, image, random, black_level=3.0, peak=240, hot_pixels=10):
        """A well of 10,000 electrons in 255 counts, with read noise. Counts end at 0."""
        electrons = random.poisson(40 * peak * image / image.max())
        counts = electrons / 40 + random.normal(black_level, 0.7, self.shape)
        counts.flat[random.choice(counts.size, hot_pixels)] = 255
        return counts.round().clip(0, 255).astype(np.uint8)


def imperfect_facet(lattice, powers, seed, eight_bits=False, exposure=None):
    """The camera, pixels and three rough anchors of a facet that departs from `lattice`.

    Its pitches are up to 10 % apart, it is sheared by up to 2°, and each spot is up to 20 % wider
    or narrower along each axis and about 2 % of a pitch off its site. `exposure` seeds the
    camera's noise apart from the facet, for another frame of the same light.
    """
    random, count = np.random.default_rng(seed), len(lattice)
    pitch_px = random.uniform(24, 40)
    camera = Camera(
        lattice.sites,
        pitch_px,
        turn_deg=random.uniform(-8, 8),
        shape=tuple((pitch_px * (1.3 * np.ptp(lattice.positions, axis=0) + 4)).astype(int)[::-1]),
        stretch=random.uniform(0.9, 1.1),
        shear_deg=random.uniform(-2, 2),
        places=lattice.positions,
    )
    light = camera.spots(
        powers,
        width_px=pitch_px * random.uniform(0.08, 0.16),
        sizes=random.uniform(0.8, 1.2, (count, 2)),
        offsets_px=random.normal(0, 0.02 * pitch_px, (count, 2)),
        profile=(gaussian, fibre_mode)[seed % 2],
    )
    if exposure is not None:
        random = np.random.default_rng([seed, exposure])
    if eight_bits:
        pixels = camera.expose_8_bits(light, random, black_level=random.uniform(0, 6))
    else:
        pixels = camera.expose(light, random, peak=3500)
    corners = {
        lattice.sites[np.argmax(lattice.positions @ way)] for way in [(-1, -1), (1, 1), (1, -1)]
    }
    return camera, pixels, camera.anchors(sorted(corners), random)
