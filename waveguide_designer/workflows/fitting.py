"""A fit of the process to measurements, on the chip that they were made on."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ..chip.layout import Layout
from ..chip.process import Process
from ..design.assembly import Chip, make_chip
from ..design.design import Design
from ..design.imported import array_in
from ..errors import DesignError, InputError, warn
from ..experiment.camera.photometry import Measurement
from ..experiment.process_fit import ERRORS, Observation, ProcessFit, fit_process, is_fitted
from ..formats.atomic import FilePath, atomic_folder
from ..formats.design_file import opened_design, write_process
from ..formats.layout_files import read_layout
from ..formats.measurements import Origin, read_measurements
from ..formats.results import write_json

MEASURED_CHIP = "measured-chip.oas"


def fit_design(
    design: Design | FilePath,
    tables: Sequence[FilePath],
    folder: FilePath,
    errors: Sequence[str] = ERRORS,
    *,
    layout: FilePath | None = None,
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
        For `fit.json` and `process.toml`.
    errors : sequence of str
        The factors to fit, as in `fit_process`.
    layout : str or path, optional
        The exported file of the chip that was written, for tables that do not remember it.

    Returns
    -------
    ProcessFit
    """
    with opened_design(design) as design:
        chips = _WrittenChips(design, layout)
    observations = [
        _observation(chips.layout_of(origin, table), origin, measurement, table)
        for table in ([tables] if isinstance(tables, str | Path) else tables)
        for origin, measurement in read_measurements(table, design).items()
    ]
    fit = fit_process(observations, design.process, errors)
    measured = sorted({seen.layout.fingerprint for seen in observations})
    with atomic_folder(folder) as staging:
        write_json(staging / "fit.json", fit.as_table() | {"chips": measured})
        write_process(
            fit.process, staging / "process.toml", f"Corrected by `waveguide-designer fit`.\n{fit}"
        )
    return fit


def warn_if_redrawn(process: Process, measured: FilePath) -> None:
    """A process that was fitted to a chip draws another one, on which the data were not taken."""
    if is_fitted(process):
        warn(
            f"{measured} does not say which chip it was measured on, so the design is drawn with "
            "its present, fitted process. If the chip was written before that fit, this is not "
            "the chip that was measured, and the result is wrong. Give its file as `layout=`."
        )


class _WrittenChips:
    """Finds the paths of a measurement: in the file given, beside its table, or in the design."""

    def __init__(self, design: Design, file: FilePath | None) -> None:
        self._design, self._file = design, file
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
            warn_if_redrawn(self._design.process, table)
            return self._drawn.arrays[origin.array].layout
        if origin.chip not in self._by_fingerprint:
            self._by_fingerprint[origin.chip] = self._remembered(origin, table)
        return self._by_fingerprint[origin.chip]

    def _remembered(self, origin: Origin, table: FilePath) -> Layout:
        beside = Path(table).with_name(MEASURED_CHIP)
        if beside.is_file() and (paths := read_layout(beside)).fingerprint == origin.chip:
            return replace(paths, lattice=self._design.arrays()[origin.array].make_lattice())
        with suppress(DesignError):
            if (paths := self._drawn.arrays[origin.array].layout).fingerprint == origin.chip:
                return paths
        raise InputError(
            f"{table}: the design now draws another chip than the one that was measured. Keep "
            f"{MEASURED_CHIP} from `compare` beside the table, or give its file as `layout=`."
        )


def _observation(
    paths: Layout, origin: Origin, measurement: Measurement, table: FilePath
) -> Observation:
    """In the order of the layout's waveguides. One that is no site counts as out of view."""
    if origin.period and paths.periods == 1:
        raise InputError(
            f"{table}: period is {origin.period}, but the chip's file marks no periods. Give the "
            "powers at the output, or the file of this array alone."
        )
    shares = dict(zip(measurement.lattice.sites, measurement.intensity, strict=True))
    intensity = np.array([shares.get(site, np.nan) for site in paths.sites])
    return Observation(paths, origin.launch, intensity, origin.period)
