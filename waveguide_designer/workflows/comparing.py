"""The `compare` job for one camera frame or one table of powers.

It reads the power at each site, runs a model for the same light, and writes both with their
similarity. `comparing_series` does that for a table of many frames.
"""

from dataclasses import replace

from ..base.arrays import Floats
from ..base.progress import Progress
from ..design.design import Design
from ..errors import InputError, one_of
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design
from ..formats.frames.images import is_image
from ..formats.layouts.gds import write_oasis
from ..formats.ledger import results_folder
from ..formats.tables.frame_table import lists_frames
from ..formats.tables.measurements import (
    BACKWARD,
    MEASURED_CHIP,
    MEASURED_TABLE,
    Origin,
    launch_and_direction,
    launch_of,
    write_measured,
    write_registration,
)
from ..formats.tables.results import write_json
from ..formats.text import keeping_inputs
from ..lab.camera.comparison import Comparison, compare
from ..lab.camera.photometry import Measurement
from ..lab.camera.placing import Anchors
from ..model.lattice import Lattice
from .fitting import warn_if_redrawn
from .frame_reading import Facet, FrameOptions, needs_paths
from .predicting import MODELS, array_and_layout, predict_launches

_REGISTRATION = "registration.json"


def read_measurement(
    measured: FilePath,
    lattice: Lattice,
    *,
    anchors: Anchors | None = None,
    mirrored: bool | None = None,
    reference: FilePath | None = None,
    dark: FilePath | None = None,
    registration: FilePath | None = None,
    frame: int | str | None = None,
    gamma: float | str | None = None,
    positions: Floats | None = None,
) -> Measurement:
    """Site powers from a table, or from a camera frame.

    Parameters
    ----------
    measured : str or path
        A table of `site, intensity`, or a file that `read_frame` reads.
    lattice : Lattice
        The sites.
    anchors : mapping, optional
        (column, row) of two or more sites, on the `reference` if there is one.
    mirrored : bool, optional
        Whether x points left. Three anchors off a line settle that.
    reference : str or path, optional
        A frame with many sites lit, to place the lattice on. A stack is averaged.
    dark : str or path, optional
        A dark frame to subtract. A stack is averaged.
    registration : str or path, optional
        A saved registration, in place of anchors and reference.
    frame : int or str, optional
        "mean", or which frame of a stack to take, counted from 1.
    gamma : float or "srgb", optional
        The camera's curve to undo, as in `read_frame`.
    positions : ndarray, optional
        (x, y) of each site in pitches, for a chip whose spacing departs from the lattice's.

    Returns
    -------
    Measurement

    Examples
    --------
    >>> from pathlib import Path
    >>> import waveguide_designer as wd
    >>> _ = Path("powers.csv").write_text("site,intensity\\nA_0_0,3\\nB_0_0,1\\nC_0_0,0\\nD_0_0,0")
    >>> wd.read_measurement("powers.csv", wd.Lattice(1, 1)).intensity.round(2).tolist()
    [0.75, 0.25, 0.0, 0.0]
    """
    options = FrameOptions(
        anchors=anchors,
        mirrored=mirrored,
        reference=reference,
        dark=dark,
        registration=registration,
        frame=frame,
        gamma=gamma,
    )
    return options.measure(measured, Facet.of_lattice(lattice, positions))[0]


@keeping_inputs()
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
    layout: FilePath | None = None,
    frame: int | str | None = None,
    gamma: float | str | None = None,
) -> Comparison:
    """Compare a measurement with the prediction, and write the result to a folder.

    Parameters
    ----------
    design : Design, str or path
        The design, or its file.
    measured : str or path
        A camera frame, or a table of `site, intensity`.
    launch : str
        The site that was lit, or the name of a state in the design's [launch]. Its beam and its
        power count too. With " backward" after it, the light went in through the output facet.
    folder : str or path
        For `measured.csv`, `comparison.json`, `comparison.png`, a frame's `registration.json`, and
        `measured-chip.oas`: the paths that were measured, which `fit_design` uses.
    model : {"layout", "ideal", "wave"}
        The model that predicts.
    array : str, optional
        Which array of a sample, such as "array2".
    anchors, mirrored, reference, dark, registration, frame, gamma : optional
        How to read a frame, as in `read_measurement`.
    progress : callable, optional
        Told the steps done and their number, by the wave model.
    layout : str or path, optional
        The exported file of the chip that was written. Without it the design is drawn again,
        which gives another chip once its process has changed.

    Returns
    -------
    Comparison
    """
    from ..plotting.canvas import saved_panels
    from ..plotting.measured import PANEL_INCHES, comparison_grid, plot_comparison

    model = one_of("model", model, MODELS)
    if lists_frames(measured):
        raise InputError(f"{measured} lists frames. Give it to `compare_series`.")
    with opened_design(design) as design:
        name = design.array_name(array)
        own = design.arrays()[name]
        paths = None
        if layout or needs_paths(own, model):
            own, paths = array_and_layout(design, name, layout)
        launch, direction = launch_and_direction(own, launch, None)
    if paths and not layout:
        warn_if_redrawn(design.process, [paths], measured)
    options = FrameOptions(
        anchors=anchors,
        mirrored=mirrored,
        reference=reference,
        dark=dark,
        registration=registration,
        frame=frame,
        gamma=gamma,
    )
    if direction == BACKWARD and is_image(measured):
        options = replace(options, upright_deg=0.0)
    label = name if len(design.arrays()) > 1 else ""
    origin = Origin(launch, own.periods, label, paths.fingerprint if paths else "", direction)
    light = launch_of(own, origin, None if model == "ideal" else paths)
    measurement = options.measure(measured, Facet.of_chip(own, paths, direction))[0]
    comparison = compare(
        measurement, predict_launches(own, paths, model, [light], progress=progress)
    )
    with results_folder(folder, "compare", design) as staging:
        write_measured([(comparison, origin, "")], staging / MEASURED_TABLE)
        write_json(staging / "comparison.json", comparison.as_table() | {"chip": origin.chip})
        if paths:
            write_oasis(paths, staging / MEASURED_CHIP)
        if measurement.registration:
            write_registration(measurement.registration, staging / _REGISTRATION)
        picture = staging / "comparison.png"
        with saved_panels(picture, *comparison_grid(comparison), PANEL_INCHES) as grid:
            plot_comparison(comparison, grid)
    return comparison
