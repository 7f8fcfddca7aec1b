"""The symmetries, bands and invariants of a design, written to a folder."""

from ..design.design import Design
from ..errors import DesignError
from ..formats.atomic import FilePath, atomic_folder
from ..formats.design_file import opened_design, write_design
from ..formats.results import write_json
from ..model.symmetry import nearest_symmetric
from ..plotting.canvas import saved_panels
from ..plotting.spectra import plot_bands, plot_quasienergy_circle, plot_ribbon
from ..threads import one_blas_thread
from ..topology.analysis import Analysis, analyze
from ..topology.drawn import DrawnBands, drawn_bands
from ..topology.ribbon import ribbon_spectrum
from .spare_core import on_spare_core


def analyze_design(
    design: Design | FilePath, folder: FilePath, *, chip: bool = True, nearest: str | None = None
) -> tuple[Analysis, DrawnBands | str]:
    """Write `analysis.json`, `bands.png` and `ribbons.png`.

    `nearest` names a symmetry, and adds `nearest.toml`: the closest design that has it. Returns
    the analysis, and the bands of one period as drawn or the reason why there are none.
    """
    with opened_design(design) as design, atomic_folder(folder) as staging, one_blas_thread():
        protocol = design.make_protocol()
        if nearest:
            write_design(
                design.with_protocol(nearest_symmetric(protocol, nearest)), staging / "nearest.toml"
            )
        with on_spare_core(lambda: _drawn_or_reason(design, chip)) as drawn_when_ready:
            analysis = analyze(protocol)
            with saved_panels(staging / "ribbons.png", 1, 2, (4.6, 4.2)) as grid:
                for ax, direction in zip(grid.flat, "xy", strict=True):
                    plot_ribbon(ribbon_spectrum(protocol, direction), ax)
            drawn = drawn_when_ready()
        with saved_panels(staging / "bands.png", 1, 2, (5.6, 4)) as grid:
            plot_quasienergy_circle(analysis, grid[0, 0])
            plot_bands(protocol, grid[0, 1], drawn=None if isinstance(drawn, str) else drawn)
        as_drawn = {"refusal": drawn} if isinstance(drawn, str) else drawn.as_table()
        write_json(staging / "analysis.json", analysis.as_table() | {"chip": as_drawn})
    return analysis, drawn


def _drawn_or_reason(design: Design, wanted: bool) -> DrawnBands | str:
    if not wanted:
        return "they were not asked for"
    try:
        return drawn_bands(
            design.make_protocol(), design.process, design.chip.pitch_um, design.chip.signs
        )
    except DesignError as refusal:
        return str(refusal)
