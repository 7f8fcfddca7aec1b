"""Site shares read from synthetic camera frames, and the cost of a series of them."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from independent.camera import Camera, fibre_mode, gaussian, imperfect_facet
from measuring import LAYOUTS, Figure
from PIL import Image
from release import command, cost_of, median_seconds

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
    yield from thresholds()


def thresholds() -> Iterator[Figure]:
    """Pixels under 11 % of the peak are zero. The error is that of the worst site that shows."""
    lattice = wd.Lattice(3, 2)
    for name, profile in (("Gaussian", gaussian), ("step-index", fibre_mode)):
        for background in (0, 0.04):
            worst = []
            for seed in SEEDS[:12]:
                random, camera = np.random.default_rng(seed), Camera(lattice.sites, 30, 3)
                powers, sizes = random.uniform(0, 1, 24) ** 3, random.uniform(0.95, 1.05, (24, 2))
                light = camera.spots(powers, 4, sizes, profile=profile)
                counts = random.poisson(3000 * (light / light.max() + background))
                frame = wd.Frame.from_array(counts * (counts > 0.11 * counts.max()))
                anchors = camera.anchors(["A_0_0", "B_2_0", "D_2_1"], random)
                placed, unaware = wd.register(frame, lattice, anchors), replace(frame, threshold=0)
                with warnings.catch_warnings(action="ignore"):
                    both = [
                        wd.measure_frame(f, lattice, placed).intensity for f in (frame, unaware)
                    ]
                shows = both[0] > 0
                worst.append([abs(s - powers / powers[shows].sum())[shows].max() for s in both])
            label = f"threshold, {name} spots on {background:.0%}: median error"
            yield Figure(label, np.median(worst, axis=0)[0])
            yield Figure("    with the threshold ignored", np.median(worst, axis=0)[1])


def series() -> Iterator[Figure]:
    """Whole commands in processor time, on frames of 640 × 480 pixels of the README's chip."""
    file = LAYOUTS / "fermionic-trs-elliptical.toml"
    design, random = wd.load_design(file), np.random.default_rng(0)
    layout, lattice = wd.make_chip(design).layout, design.make_lattice()
    camera = Camera(lattice.sites, pitch_px=40, turn_deg=2, shape=(480, 640))
    corners = camera.anchors([lattice.sites[0], lattice.sites[-1]], random)
    anchors = [f"{site}={x:.0f},{y:.0f}" for site, (x, y) in corners.items()]
    launches = lattice.sites[::8]
    outputs = wd.simulate_layout(layout, design.process, launches).intensity[:, -1]
    with tempfile.TemporaryDirectory() as name:
        folder, lines = Path(name), []
        for launch, powers in zip(launches, outputs, strict=True):
            pixels = camera.expose(camera.spots(powers, width_px=4), random)
            Image.fromarray(pixels).save(folder / f"{launch}.png")
            lines.append(f'{launch}.png,{launch},"{" ".join(anchors) * (not lines)}"')

        def seconds(rounds: int, *arguments: object) -> float:
            words = command("compare", file, *arguments, "-o", "out")
            return median_seconds([cost_of(words) for _ in range(rounds)])

        def of_series(count: int, rounds: int) -> float:
            table = folder / "frames.csv"
            table.write_text("\n".join(["file,launch,anchors", *lines * (count // len(lines))]))
            return seconds(rounds, table)

        options = ["--launch", launches[1], *(f"--anchor={anchor}" for anchor in anchors)]
        one, twelve = seconds(3, folder / f"{launches[1]}.png", *options), of_series(12, 3)
        yield Figure("compare, one frame", one, "s")
        yield Figure("compare, twelve frames", twelve, "s")
        yield Figure("    against one", twelve / one, "×", at_most=2.5)
        some, many = of_series(48, 1), of_series(192, 1)
        yield Figure("each further frame, from 12 to 48", (some - twelve) / 36, "s")
        yield Figure("each further frame, from 48 to 192", (many - some) / 144, "s")
        yield Figure("192 frames against 48", many / some, "×", at_most=4)
