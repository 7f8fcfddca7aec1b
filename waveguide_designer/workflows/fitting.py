"""A fit of the process to measurements, on the chip that they were made on."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..base.progress import Progress
from ..design.assembly import Chip, make_chip
from ..design.design import Design
from ..design.imported import array_in
from ..errors import DesignError, InputError, warn
from ..formats.atomic import FilePath
from ..formats.designs.design_file import load_process, opened_design, write_process
from ..formats.layouts.gds import write_oasis
from ..formats.layouts.layout_files import read_layout
from ..formats.ledger import results_folder
from ..formats.tables.measurements import Origin, launch_of, measured_chip_file, read_measurements
from ..formats.tables.results import write_json
from ..formats.text import keeping_inputs
from ..glass.process import Process
from ..lab.camera.photometry import Measurement
from ..layout.layout import Layout
from ..plotting.canvas import saved_panels
from ..plotting.fit import FIT_PANEL_INCHES, FIT_PANELS, plot_fit
from ..studies.process_fit import ERRORS, Observation, ProcessFit, fit_process, may_be_fitted_to

_PROCESS, _FITTED_CHIP = "process.toml", "fitted-chip-{}.oas"


@keeping_inputs()
def fit_design(
    design: Design | FilePath,
    tables: Sequence[FilePath],
    folder: FilePath,
    errors: Sequence[str] = ERRORS,
    *,
    layout: FilePath | None = None,
    mode_um: tuple[float, float] | None = None,
    mode_gaussian_um: tuple[float, float] | None = None,
    progress: Progress | None = None,
) -> ProcessFit:
    """Explain measurements by errors of the process, and write the corrected process.

    Parameters
    ----------
    design : Design, str or path
        The design, or its file. The fit starts from its process.
    tables : sequence of str or path
        The `measured.csv` of comparisons, which remember their chip, or any tables of
        `launch, site, intensity` with optional `period` and `array`. All count in one fit.
    folder : str or path
        For `process.toml`, `fit.json`, `fit.png`, and the chip that was taken for a table which
        names none.
    errors : sequence of str
        The errors to fit, as in `fit_process`.
    layout : str or path, optional
        The exported file of the chip that was written, for tables that do not remember it.
    mode_um, mode_gaussian_um : (float, float), optional
        The size of the mode, as in `calibrate`.
    progress : callable, optional

    Returns
    -------
    ProcessFit
    """
    with opened_design(design) as design:
        chips = _WrittenChips(design, layout, Path(folder))
    observations = [
        _observation(chips.layout_of(origin, table), design, origin, measurement, table)
        for table in ([tables] if isinstance(tables, str | Path) else tables)
        for origin, measurement in read_measurements(table, design).items()
    ]
    fit = fit_process(
        observations,
        design.process,
        errors,
        mode_um=mode_um,
        mode_gaussian_um=mode_gaussian_um,
        progress=progress,
    )
    known = fit.process.measured
    # The depth factor matters to what was measured unless the chips were flat.
    if design.writer and known and (known.depth_range_um or any(known.angles_deg or ())):
        factor = design.writer.focus_per_stage_travel(design.process.index)
        noted = fit.process.replace(measured=known.replace(depth_factor=factor))
        fit = replace(fit, process=noted)
    measured = sorted({seen.layout.fingerprint for seen in observations})
    with results_folder(folder, "fit", design) as staging:
        for name, paths in chips.assumed.items():
            write_oasis(paths, staging / name)
        write_json(staging / "fit.json", fit.as_table() | {"chips": measured})
        write_process(
            fit.process, staging / _PROCESS, f"Corrected by `waveguide-designer fit`.\n{fit}"
        )
        with saved_panels(staging / "fit.png", *FIT_PANELS, FIT_PANEL_INCHES) as grid:
            plot_fit(fit, grid)
    return fit


def warn_if_redrawn(process: Process, drawn: Sequence[Layout], measured: FilePath) -> None:
    """A process that was fitted to a chip draws another one, on which the data were not taken."""
    if any(may_be_fitted_to(process, layout) for layout in drawn):
        warn(
            f"{measured} does not say which chip it was measured on, so the design is drawn with "
            "its present, fitted process. If the chip was written before that fit, this is not "
            "the chip that was measured, and the result is wrong. Give its file as `layout=`."
        )


class _WrittenChips:
    """Finds the paths of a measurement: in the file given, beside its table, or in the design."""

    def __init__(self, design: Design, file: FilePath | None, folder: Path) -> None:
        self._design, self._file, self._folder = design, file, folder
        # By file name, the chips that were taken for tables which name none.
        self.assumed: dict[str, Layout] = {}
        self._whole = read_layout(file) if file else None
        self._by_array: dict[str, Layout] = {}
        self._by_fingerprint: dict[str, Layout] = {}

    @cached_property
    def _drawn(self) -> Chip:
        return make_chip(self._design, limit_length=False)

    def layout_of(self, origin: Origin, table: FilePath) -> Layout:
        if self._whole:
            if origin.array not in self._by_array:
                paths = array_in(self._whole, self._design, origin.array, self._file)
                self._by_array[origin.array] = paths
            if origin.chip not in ("", self._by_array[origin.array].fingerprint):
                warn(
                    f"{table} was compared with another chip than {self._file}. The fit takes "
                    "that file as the chip that was written."
                )
            return self._by_array[origin.array]
        if not origin.chip:
            data = hashlib.sha256(Path(table).read_bytes() + origin.array.encode()).hexdigest()
            if (name := _FITTED_CHIP.format(data[:12])) not in self.assumed:
                self.assumed[name] = self._as_last_time(name, origin) or self._redrawn(
                    origin, table
                )
            return self.assumed[name]
        if origin.chip not in self._by_fingerprint:
            self._by_fingerprint[origin.chip] = self._remembered(origin, table)
        return self._by_fingerprint[origin.chip]

    def _as_last_time(self, name: str, origin: Origin) -> Layout | None:
        """The chip of the last fit of these data, if the design now has that fit's process."""
        with suppress(InputError), keeping_inputs(noted=False):
            if (self._folder / name).is_file() and load_process(
                self._folder / _PROCESS
            ) == self._design.process:
                return self._with_lattice(read_layout(self._folder / name), origin)
        return None

    def _redrawn(self, origin: Origin, table: FilePath) -> Layout:
        drawn = self._drawn.arrays[origin.array].layout
        warn_if_redrawn(self._design.process, [drawn], table)
        return drawn

    def _with_lattice(self, paths: Layout, origin: Origin) -> Layout:
        """Files do not hold the lattice, and older ones do not hold the depth."""
        lattice, writer = self._design.arrays()[origin.array].make_lattice(), self._design.writer
        return replace(
            paths, lattice=lattice, depth_um=writer.depth_um if writer else paths.depth_um
        )

    def _remembered(self, origin: Origin, table: FilePath) -> Layout:
        beside = measured_chip_file(table, origin.chip)
        if beside.is_file() and (paths := read_layout(beside)).fingerprint == origin.chip:
            return self._with_lattice(paths, origin)
        with suppress(DesignError):
            if (paths := self._drawn.arrays[origin.array].layout).fingerprint == origin.chip:
                return paths
        raise InputError(
            f"{table}: the design now draws another chip than the one that was measured. Keep "
            f"the measured-chip file from `compare` beside the table, or give its file as "
            f"`layout=`."
        )


def _observation(
    paths: Layout, design: Design, origin: Origin, measurement: Measurement, table: FilePath
) -> Observation:
    """In the order of the layout's waveguides. One that is no site counts as out of view."""
    if origin.period and paths.periods == 1:
        raise InputError(
            f"{table}: period is {origin.period}, but the chip's file marks no periods. Give the "
            "powers at the output, or the file of this array alone."
        )
    shares = dict(zip(measurement.lattice.sites, measurement.intensity, strict=True))
    intensity = np.array([shares.get(site, np.nan) for site in paths.sites])
    launch = launch_of(design.arrays()[origin.array], origin, paths)
    of_array = [origin.array] if len(design.arrays()) > 1 else []
    of_period = [f"period {origin.period}"] if origin.period else []
    of_power = [f"{origin.power_w:g} W"] if origin.power_w else []
    label = " ".join([*of_array, launch.name, *of_power, *of_period])
    return Observation(paths, launch, intensity, origin.period, measurement.detection_limit, label)
