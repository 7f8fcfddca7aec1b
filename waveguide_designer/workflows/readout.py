"""A design's light summed over groups of sites, and its phase scan, as a table and a picture."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base.progress import Progress
from ..design.design import Design
from ..design.launches import listed_launches
from ..design.light import scan_sites
from ..errors import InputError, warn
from ..formats.tables.results import write_csv
from ..layout.layout import Layout
from ..model.launch import Launch
from ..optics.wave import simulate_wave
from ..simulation.coupled_modes import simulate_layout
from ..simulation.phase_scan import PHASE_SCAN, PhaseScan, group_shares, scanned
from ..simulation.prediction import Prediction
from ..simulation.superposition import Model

_COLUMNS = ("model", "launch", "direction", "phase_rad", "group", "intensity")
# Enough for a smooth curve. For linear light they cost no further propagation.
_POINTS_OF_A_CURVE = 128
# A chip that follows its ideal model stays well within this share.
_SCAN_MATCHES_IDEAL = 0.05


def model_of(
    own: Design,
    paths: Layout | None,
    model: str,
    *,
    samples_per_period: int = 1,
    progress: Progress | None = None,
) -> Model:
    """One model of one array, as a function of the launches. The ideal model needs no paths."""

    def run(launches: Sequence[Launch]) -> Prediction:
        light, samples = list(launches), samples_per_period
        if model == "ideal" or paths is None:
            return own.simulate_ideal(launches=light, samples_per_period=samples)
        if model == "layout":
            return simulate_layout(paths, own.process, light, samples_per_period=samples)
        return simulate_wave(
            paths, own.process, light, own.wave, samples_per_period=samples, progress=progress
        )

    return run


def scan_of(
    own: Design, paths: Layout | None, model: Model, points: int | None = None
) -> PhaseScan:
    """The design's phase scan in one model, with its own number of points unless one is given."""
    table, scan = own.launch, own.launch.phase_scan
    if scan is None:
        raise InputError(
            'the design has no phase scan. Add one under [launch], as phase_scan = { sites = ["'
            'A_1_0", "B_1_0"] }.'
        )
    first, second = scan_sites(table, own._sites(paths))
    phases_rad = (scan if points is None else scan.replace(points=points)).phases_rad
    return scanned(
        lambda launches: _at_the_fibres(own, model(launches)),
        (first, second),
        phases_rad,
        table.directions,
        own.site_groups(paths),
        table.power_w,
    )


def _at_the_fibres(own: Design, run: Prediction) -> Prediction:
    """Beside ports, waveguides end inside the glass. The ideal model does not know that."""
    if run.model != "ideal" or own.ports is None:
        return run
    exits = (own.ports.inputs if each.is_backward else own.ports.outputs for each in run.inputs)
    leaves = np.array([np.isin(run.sites, ports or run.sites) for ports in exits])
    return replace(run, amplitude=run.amplitude * leaves[:, None])


def _reusing(run: Prediction, model: Model) -> Model:
    """`model`, but linear launches at single sites are taken from `run` if it has them all."""

    def key(launch: Launch) -> tuple[str, str] | None:
        plain = launch.amplitudes == {launch.site: 1} and not (launch.beam or launch.power_w)
        return (launch.site, launch.direction) if launch.site and plain else None

    known = {key(each): number for number, each in enumerate(run.inputs) if key(each)}

    def reused(launches: Sequence[Launch]) -> Prediction:
        nonlocal run, known
        if not all(key(each) in known for each in launches):
            run = model(launches)
            known = {key(each): number for number, each in enumerate(run.inputs) if key(each)}
            return run
        amplitude = run.amplitude[[known[key(each)] for each in launches]]
        return replace(run, launches=tuple(launches), amplitude=amplitude, facet=None)

    return reused


def write_readout(
    own: Design,
    runs: Sequence[Prediction],
    folder: Path,
    *,
    name: str = "",
    pictures: bool = True,
    progress: Progress | None = None,
) -> None:
    """Write `groups.csv`, and `phase_scan.png` for a scan. Nothing without a [readout] or a scan.

    `runs` are the predictions for the design's launches: of one model, or of the ideal and another.
    `name` heads the picture.
    """
    if not (own.readout or own.launch.phase_scan):
        return
    paths = runs[-1].geometry if isinstance(runs[-1].geometry, Layout) else None
    models = [_reusing(run, model_of(own, paths, run.model, progress=progress)) for run in runs]
    scans = [scan_of(own, paths, model) for model in models if own.launch.phase_scan]
    rows = [row for run in runs for row in _launch_rows(own, paths, run)]
    write_csv(folder / "groups.csv", _COLUMNS, rows + [row for s in scans for row in _scan_rows(s)])
    if len(scans) > 1:
        _warn_if_apart(own, *scans)
    if scans and pictures:
        from ..plotting.canvas import plain, saved_panels
        from ..plotting.phase_scan import plot_phase_scan

        linear = not own.launch.power_w
        curves = scan_of(own, paths, models[0], _POINTS_OF_A_CURVE) if linear else scans[0]
        with saved_panels(folder / "phase_scan.png", 1, 1, (7.2, 4), heading=plain(name)) as grid:
            plot_phase_scan(curves, grid[0, 0], points=scans[1] if scans[1:] else None)


def _launch_rows(
    own: Design, paths: Layout | None, run: Prediction
) -> Iterator[tuple[object, ...]]:
    """The rows of `groups.csv` for the design's sites and states."""
    groups, listed = own.site_groups(paths), set(listed_launches(own, paths))
    shares = group_shares(_at_the_fibres(own, run), groups).round(12).tolist()
    for launch, row in zip(own._plain_launches(paths), shares, strict=True):
        if (launch.name, launch.direction, None) in listed:
            for group, share in zip(groups, row, strict=True):
                yield run.model, launch.name, launch.direction, None, group, share


def _scan_rows(scan: PhaseScan) -> Iterator[tuple[object, ...]]:
    """The rows of `groups.csv` for each direction, phase and group of a scan."""
    for (way, point, group), share in np.ndenumerate(scan.shares.round(14)):
        place = scan.directions[way], float(scan.phases_rad[point]), scan.groups[group]
        yield scan.model, PHASE_SCAN, *place, float(share)


def _warn_if_apart(own: Design, ideal: PhaseScan, drawn: PhaseScan) -> None:
    """A scan also tests the phases of a chip, which the similarity from single sites does not."""
    apart = np.nan_to_num(abs(ideal.shares - drawn.shares)).max(axis=(1, 2))
    if apart.max() <= _SCAN_MATCHES_IDEAL:
        return
    direction, cause = drawn.directions[int(apart.argmax())], ""
    if own.protocol and direction == "backward":
        schedule = own.make_schedule()
        first, second = schedule.steps[-1].signs[[*map(schedule.lattice.index, drawn.sites)]]
        if abs(shift_rad := float(np.angle(second / first))) > 1e-6:
            cause = (
                f" The chip leaves its two sites a phase of {shift_rad:.3g} rad apart at the "
                "output facet, which forward light does not show. That shifts the backward scan."
            )
    warn(
        f"the {direction} phase scan of the {drawn.model} model departs from the ideal one by a "
        f"share of {apart.max():.2f}.{cause}"
    )
