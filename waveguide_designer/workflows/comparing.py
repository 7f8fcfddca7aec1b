"""One measurement beside the prediction for its chip."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Floats
from ..base.progress import Progress
from ..design.design import Design
from ..design.imported import positions_in
from ..errors import InputError, located, one_of
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design
from ..formats.frames.images import MEAN, is_image, read_frame
from ..formats.layouts.gds import write_oasis
from ..formats.ledger import results_folder
from ..formats.tables.measurements import (
    Origin,
    launch_name,
    read_registration,
    read_site_powers,
    write_measured,
    write_registration,
)
from ..formats.tables.results import write_json
from ..formats.text import keeping_inputs
from ..lab.camera.comparison import Comparison, compare
from ..lab.camera.frame import Frame
from ..lab.camera.photometry import Measurement, measure_frame, register
from ..lab.camera.placing import Anchors
from ..layout.layout import Layout
from ..model.lattice import Lattice
from .fitting import MEASURED_CHIP, warn_if_redrawn
from .predicting import MODELS, array_and_layout, predict, predict_on

_TABLE, _REGISTRATION = "measured.csv", "registration.json"
# In pitches. Rounding to the grid moves a site by less.
_ON_THE_LATTICE = 1e-3


@dataclass(frozen=True, kw_only=True)
class _FrameOptions:
    """How to read a camera frame. `read_measurement` describes each."""

    anchors: Anchors | None
    mirrored: bool | None
    reference: FilePath | None
    dark: FilePath | None
    registration: FilePath | None
    frame: int | str | None
    gamma: float | str | None

    def measure(
        self, measured: FilePath, lattice: Lattice, positions: Floats | None
    ) -> Measurement:
        if not is_image(measured):
            if any(vars(self).values()):
                raise InputError(
                    f"{measured}: a table needs no anchors, frames or mirroring. Leave them out."
                )
            return read_site_powers(measured, lattice)
        with located(measured):
            frame = read_frame(measured, frame=self.frame, gamma=self.gamma)
            self._refuse_unclear_placement(lattice)
        dark = read_frame(self.dark, frame=MEAN, gamma=self.gamma) if self.dark else None
        with located(measured):
            frame = frame.less(dark) if dark else frame
        if self.registration:
            placed = read_registration(self.registration)
        else:
            with located(self.reference or measured):
                guide = self._reference_frame(frame, dark, measured) or frame
                placed = register(
                    guide, lattice, self.anchors, mirrored=self.mirrored, positions=positions
                )
        with located(measured):
            return measure_frame(frame, lattice, placed, positions=positions)

    def _refuse_unclear_placement(self, lattice: Lattice) -> None:
        if self.registration and (self.anchors or self.reference or self.mirrored is not None):
            raise InputError(
                "a saved registration places the lattice by itself. Leave the rest out."
            )
        if not (self.registration or self.reference or self.anchors):
            raise InputError(
                f"nothing says where the lattice lies. Give two or more anchors, such as "
                f"{lattice.sites[0]}=COLUMN,ROW, a `reference=` frame with many sites lit, or a "
                "`registration=`."
            )

    def _reference_frame(self, frame: Frame, dark: Frame | None, name: FilePath) -> Frame | None:
        if not self.reference:
            return None
        guide = read_frame(self.reference, frame=MEAN, gamma=self.gamma)
        if guide.counts.shape != frame.counts.shape:
            raise InputError(f"its size differs from that of {name}. Use the same camera settings.")
        return guide.less(dark) if dark else guide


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
    options = _FrameOptions(
        anchors=anchors,
        mirrored=mirrored,
        reference=reference,
        dark=dark,
        registration=registration,
        frame=frame,
        gamma=gamma,
    )
    return options.measure(measured, lattice, positions)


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
        power count too.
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
    with opened_design(design) as design:
        name = design.array_name(array)
        own = design.arrays()[name]
        launch = launch_name(own, launch)
        # The ideal model of a protocol also serves where no chip can be drawn.
        has_paths = model != "ideal" or layout or own.array or own.ports
        paths = array_and_layout(design, name, layout)[1] if has_paths else None
    if paths and not layout:
        warn_if_redrawn(design.process, measured)
    options = _FrameOptions(
        anchors=anchors,
        mirrored=mirrored,
        reference=reference,
        dark=dark,
        registration=registration,
        frame=frame,
        gamma=gamma,
    )
    measurement = _at_the_facet(options, measured, own, _positions(paths, own))
    if paths is None or model == "ideal":
        prediction = predict(design, model, array=name, launch=launch)
    else:
        prediction = predict_on(own, paths, model, launch=launch, progress=progress)
    comparison = compare(measurement, prediction)
    label = name if len(design.arrays()) > 1 else ""
    origin = Origin(launch, own.periods, label, paths.fingerprint if paths else "")
    with results_folder(folder, "compare", design) as staging:
        write_measured([(comparison, origin, "")], staging / _TABLE)
        write_json(staging / "comparison.json", comparison.as_table() | {"chip": origin.chip})
        if paths:
            write_oasis(paths, staging / MEASURED_CHIP)
        if measurement.registration:
            write_registration(measurement.registration, staging / _REGISTRATION)
        picture = staging / "comparison.png"
        with saved_panels(picture, *comparison_grid(comparison), PANEL_INCHES) as grid:
            plot_comparison(comparison, grid)
    return comparison


def _at_the_facet(
    options: _FrameOptions, measured: FilePath, design: Design, positions: Floats | None
) -> Measurement:
    """Beside output ports the other waveguides end inside the glass, and are out of view."""
    whole = design.make_lattice()
    if not (design.ports and design.ports.outputs):
        return options.measure(measured, whole, positions)
    hidden = {*whole.sites} - {*design.ports.spelt_for(whole).outputs}
    size, missing = (whole.cells_x, whole.cells_y), [*whole.missing, *hidden]
    ports = Lattice(
        *size, missing, whole.kinds, cell=whole.cell, outline=whole.outline, dangling=whole.dangling
    )
    numbers = [whole.index(site) for site in ports.sites]
    found = options.measure(measured, ports, None if positions is None else positions[numbers])
    intensity = np.full(len(whole), np.nan)
    intensity[numbers] = found.intensity
    # Without a frame to lie on, the ports are best shown at their sites.
    positions = positions if found.frame else None
    return replace(found, lattice=whole, intensity=intensity, positions=positions)


def _positions(paths: Layout | None, design: Design) -> Floats | None:
    """Where the sites end, unless that is on the lattice."""
    if paths is None:
        return None
    positions, usual = positions_in(paths, design), design.make_lattice().positions
    return None if np.allclose(positions, usual, rtol=0, atol=_ON_THE_LATTICE) else positions
