"""Measurements against a design: one comparison, or a fit of the process to several."""

from collections.abc import Sequence
from pathlib import Path

from ..design.assembly import make_chip
from ..design.design import Design
from ..errors import InputError, located
from ..experiment.camera.comparison import Comparison, compare
from ..experiment.camera.frame import Frame
from ..experiment.camera.photometry import Measurement, measure_frame, register
from ..experiment.camera.placing import Anchors
from ..experiment.process_fit import ERRORS, ProcessFit, fit_process
from ..formats.atomic import FilePath, atomic_folder
from ..formats.design_file import opened_design, write_process
from ..formats.images import is_image, read_frame
from ..formats.measurements import (
    read_observations,
    read_registration,
    read_site_powers,
    write_measured,
    write_registration,
)
from ..formats.results import write_json
from ..model.lattice import Lattice
from ..plotting.canvas import saved_panels
from ..plotting.measured import comparison_grid, plot_comparison
from ..progress import Progress
from .predicting import predict


def read_measurement(
    measured: FilePath,
    lattice: Lattice,
    *,
    anchors: Anchors | None = None,
    mirrored: bool | None = None,
    reference: FilePath | None = None,
    dark: FilePath | None = None,
    registration: FilePath | None = None,
) -> Measurement:
    """Site powers from a table, or from an image placed by anchors, a reference or a registration.

    With a `reference` frame, the anchors refer to it.
    """
    if not is_image(measured):
        if anchors or reference or dark or registration or mirrored:
            raise InputError(
                f"{measured}: a table needs no anchors, frames or mirroring. Leave them out."
            )
        return read_site_powers(measured, lattice)

    def cleaned(path: FilePath) -> Frame:
        return read_frame(path).less(read_frame(dark)) if dark else read_frame(path)

    with located(measured):
        frame = cleaned(measured)
        if registration and (anchors or reference or mirrored is not None):
            raise InputError(
                "a saved registration places the lattice by itself. Leave the rest out."
            )
        if not (registration or reference or anchors):
            raise InputError(
                "nothing says where the lattice lies. Give two or more anchors (--anchor "
                "A_0_0=COLUMN,ROW), a --reference frame with many sites lit, or a --registration."
            )
    if registration:
        placed = read_registration(registration)
    else:
        with located(reference or measured):
            guide = cleaned(reference) if reference else frame
            if guide.counts.shape != frame.counts.shape:
                raise InputError(
                    f"its size differs from that of {measured}. Use the same camera settings."
                )
            placed = register(guide, lattice, anchors, mirrored=mirrored)
    with located(measured):
        return measure_frame(frame, lattice, placed)


def compare_design(
    design: Design | FilePath,
    measured: FilePath,
    launch: str,
    folder: FilePath,
    *,
    model: str = "layout",
    array: str | None = None,
    anchors: Anchors | None = None,
    mirrored: bool | None = None,
    reference: FilePath | None = None,
    dark: FilePath | None = None,
    registration: FilePath | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Write `measured.csv`, `comparison.json`, `comparison.png`, and an image's registration."""
    with opened_design(design) as design:
        name = design.array_name(array)
        own = design.arrays()[name]
        lattice = own.make_lattice()
        launch = lattice.name_of(launch)
    if Path(measured).resolve() == Path(folder, "measured.csv").resolve():
        raise InputError(f"{measured} would be replaced by the result. Choose another folder.")
    measurement = read_measurement(
        measured,
        lattice,
        anchors=anchors,
        mirrored=mirrored,
        reference=reference,
        dark=dark,
        registration=registration,
    )
    comparison = compare(
        measurement, predict(design, model, array=name, launch=launch, progress=progress)
    )
    with atomic_folder(folder) as staging:
        label = name if len(design.arrays()) > 1 else ""
        write_measured(comparison, own.chip.periods, label, staging / "measured.csv")
        write_json(staging / "comparison.json", comparison.as_table())
        if measurement.registration:
            write_registration(measurement.registration, staging / "registration.json")
        with saved_panels(
            staging / "comparison.png", *comparison_grid(comparison), (5.4, 3.8)
        ) as grid:
            plot_comparison(comparison, grid)
    return comparison


def fit_design(
    design: Design | FilePath,
    tables: Sequence[FilePath],
    folder: FilePath,
    errors: Sequence[str] = ERRORS,
) -> ProcessFit:
    """Fit process errors to measured tables. Write `fit.json` and the corrected `process.toml`."""
    with opened_design(design) as design:
        chip = make_chip(design, limit_length=False)
    observations = [seen for table in tables for seen in read_observations(table, chip)]
    fit = fit_process(observations, design.process, errors)
    with atomic_folder(folder) as staging:
        write_json(staging / "fit.json", fit.as_table())
        write_process(
            fit.process, staging / "process.toml", f"Corrected by `waveguide-designer fit`.\n{fit}"
        )
    return fit
