"""Site shares read from synthetic camera frames, against the shares that were drawn."""

import warnings
from collections.abc import Iterator

import numpy as np
from independent.camera import imperfect_facet
from measuring import Figure

import waveguide_designer as wd

# No test uses these seeds, and the reader was not adjusted to them.
SEEDS = range(2000, 2060)
LATTICE = wd.Lattice(6, 4)
EXPOSURES = 20


def pattern(seed: int) -> np.ndarray:
    """In turn: a chip's output, a few bright sites, and one bright site among faint ones."""
    random, shares = np.random.default_rng(seed), np.zeros(len(LATTICE))
    if seed % 3 == 0:
        launch = LATTICE.sites[random.integers(24)]
        return wd.simulate_ideal(wd.preset("fermionic-trs"), LATTICE, launch).intensity[0, -1]
    if seed % 3 == 1:
        shares[random.choice(len(LATTICE), 5, replace=False)] = 0.4, 0.2, 0.15, 0.15, 0.1
        return shares
    shares += 0.6 / (len(LATTICE) - 1)
    shares[random.integers(len(LATTICE))] = 0.4
    return shares


def read(pixels: np.ndarray, anchors: dict) -> tuple[np.ndarray, wd.Registration]:
    frame = wd.Frame.from_array(pixels)
    placed = wd.register(frame, LATTICE, anchors)
    return wd.measure_frame(frame, LATTICE, placed).intensity, placed


def errors_over_exposures(seed: int) -> np.ndarray:
    """Of the brightest share, in 12-bit frames of one facet that differ only in their noise."""
    truth = pattern(seed)
    facets = (imperfect_facet(LATTICE, truth, seed, exposure=n) for n in range(EXPOSURES))
    shares = np.array([read(pixels, anchors)[0] for _, pixels, anchors in facets])
    return (shares - truth)[:, truth.argmax()]


def errors(seed: int, eight_bits: bool) -> tuple[float, float, bool, bool]:
    """Of the worst share and of the stretch, whether its margin holds, and whether it warned."""
    truth = pattern(seed)
    camera, pixels, anchors = imperfect_facet(LATTICE, truth, seed, eight_bits)
    with warnings.catch_warnings(record=True, action="always") as said:
        shares, placed = read(pixels, anchors)
    stretch = abs(np.linalg.det(camera.matrix)) / np.sum(camera.matrix[:, 0] ** 2)
    missed = abs(placed.stretch - stretch)
    return abs(shares - truth).max(), missed, missed <= (placed.stretch_margin or 1), bool(said)


def frames() -> Iterator[Figure]:
    for depth, target in (("12-bit", 0.005), ("8-bit", 0.01)):
        shares, stretch, held, warned = np.array([errors(s, depth == "8-bit") for s in SEEDS]).T
        yield Figure(f"{depth} frames: worst error of a share", shares.max(), at_most=target)
        yield Figure(f"{depth} frames: share of them within {target}", np.mean(shares <= target))
        yield Figure(f"{depth} frames: median of each frame's worst", np.median(shares))
        yield Figure(f"{depth} frames: median error of the stretch", np.median(stretch))
        yield Figure(f"{depth} frames: stretch within its margin", held.mean(), at_least=0.9)
        yield Figure(f"{depth} frames: with a warning", warned.mean())
        if depth == "12-bit":
            again = errors_over_exposures(SEEDS[shares.argmax()])
            yield Figure("the worst of them, exposed again: mean error", again.mean())
            yield Figure("the worst of them, exposed again: scatter", again.std(ddof=1))
