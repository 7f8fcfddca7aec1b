"""The symmetries, bands and invariants of a design, written to a folder."""

from pathlib import Path

from ..base.threads import one_blas_thread
from ..design.design import Design
from ..errors import DesignError, InputError, one_of, warn
from ..formats.atomic import FilePath
from ..formats.designs.design_file import opened_design, write_design
from ..formats.ledger import results_folder
from ..formats.tables.results import write_csv, write_json
from ..formats.text import keeping_inputs
from ..model.symmetry import nearest_symmetric, symmetries_of
from ..plotting.canvas import Margins, saved_panels
from ..plotting.site_maps import SiteMap
from ..plotting.spectra import (
    level_label,
    plot_bands,
    plot_quasienergy_circle,
    plot_ribbon,
    plot_states,
)
from ..plotting.states import draw_states, plot_spectrum, telling_states
from ..topology.analysis import Analysis, analyze
from ..topology.drawn import DrawnBands, drawn_bands
from ..topology.ribbon import ribbon_spectrum

# A ribbon's time goes as the cube of its sites, so large cells get a narrower one.
_RIBBON_CELLS, _FEWEST_RIBBON_CELLS, _RIBBON_SITES = 16, 6, 100


@keeping_inputs()
def analyze_design(
    design: Design | FilePath, folder: FilePath, *, chip: bool = True, nearest: str | None = None
) -> tuple[Analysis, DrawnBands | str]:
    """Write `analysis.json`, the finite lattice's `spectrum.csv`, and pictures.

    The bulk gets `bands.png`, and on a plane lattice `ribbons.png`. The finite lattice gets its
    levels in `spectrum.png`, and its edge, corner and bound states in `states.png`.

    Parameters
    ----------
    design : Design or path
    folder : path
    chip : bool
        Whether to compute the bands of one period as drawn.
    nearest : str, optional
        The name of a symmetry. It adds `nearest.toml`: the closest design that has it.

    Returns
    -------
    analysis : Analysis
    drawn : DrawnBands or str
        The bands of one period as drawn, or the reason why there are none.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.new_design("dimerised-chain", "chain.toml")
    >>> analysis, _ = wd.analyze_design("chain.toml", "out")
    >>> [state.brightest_site for state in analysis.end_states]
    ['A_0', 'B_9']
    """
    with (
        opened_design(design) as design,
        results_folder(folder, "analyze", design) as staging,
        one_blas_thread(),
    ):
        if design.sample and (design.sample.arrays or design.sample.series):
            warn("this analyses the design's own settings, and not those that its [sample] varies.")
        if nearest:
            write_design(_nearest_design(design, nearest), staging / "nearest.toml")
        model = design.make_array() if design.array else design.make_protocol()
        analysis = analyze(model, design.make_symmetries(), lattice=design.make_lattice())
        drawn = _drawn_or_reason(design) if chip else "they were not asked for"
        _save_bulk(analysis, None if isinstance(drawn, str) else drawn, staging)
        _save_states(analysis, staging)
        as_drawn = {"refusal": drawn} if isinstance(drawn, str) else drawn.as_table()
        write_json(staging / "analysis.json", analysis.as_table() | {"chip": as_drawn})
    return analysis, drawn


def _nearest_design(design: Design, name: str) -> Design:
    """The design with the protocol that is closest to its own and has the named symmetry."""
    if design.array:
        raise InputError("only the steps of a [protocol] can be made symmetric, not an [array].")
    protocol = design.make_protocol()
    if not protocol.is_uniform:
        raise InputError("nearest would drop the values of single sites and pairs. Leave them out.")
    operators = symmetries_of(protocol, design.make_symmetries())
    if not operators:
        raise InputError("this lattice has no symmetries built in. Give one in [[symmetries]].")
    symmetry = operators[one_of("symmetry", name, operators)]
    return design.with_protocol(nearest_symmetric(protocol, symmetry))


def _drawn_or_reason(design: Design) -> DrawnBands | str:
    """The bands of one period of the chip, or why there are none."""
    if design.array:
        return "an array is drawn as its model has it, and a build lists its stray couplings"
    try:
        return drawn_bands(
            design.make_protocol(),
            design.process,
            design.chip.pitch_um,
            design.chip.signs,
            routing=design.chip.routing,
            symmetries=design.make_symmetries(),
            drawn_for=design.drawing_process(),
        )
    except DesignError as refusal:
        return str(refusal)


def _save_states(analysis: Analysis, folder: Path) -> None:
    """Write the table and the pictures of the finite lattice's states."""
    try:
        spectrum = analysis.spectrum
    except InputError as refusal:
        warn(f"there is no spectrum.csv: {refusal}")
        spectrum = None
    if spectrum:
        columns = spectrum.as_table()
        write_csv(folder / "spectrum.csv", list(columns), zip(*columns.values(), strict=True))
        with saved_panels(folder / "spectrum.png", 1, 1, (6.4, 4)) as grid:
            plot_spectrum(spectrum, grid[0, 0])
    if analysis.end_states:
        with saved_panels(folder / "states.png", 1, 1, (6.4, 4)) as grid:
            plot_states(analysis, grid[0, 0])
    elif spectrum:
        states, margins = telling_states(analysis), Margins(down=0.45)
        size = SiteMap(spectrum.lattice, spectrum.intensity.T[states]).panel_inches(3.0)
        rows = 1 + (len(states) > 3)
        with saved_panels(
            folder / "states.png", rows, -(-len(states) // rows), size, margins
        ) as grid:
            draw_states(spectrum, states, grid)


def _save_bulk(analysis: Analysis, drawn: DrawnBands | None, folder: Path) -> None:
    """Draw the bands of the endless lattice, and the ribbons of a plane one."""
    protocol, dimension = analysis.protocol, analysis.protocol.cell.dimension
    if not dimension:
        return
    circle = not (analysis.is_static or analysis.refusal)
    with saved_panels(folder / "bands.png", 1, 1 + circle, (5.6 if circle else 6.4, 4)) as grid:
        plot_bands(analysis, grid[0, -1], drawn=drawn)
        if circle:
            plot_quasienergy_circle(analysis, grid[0, 0])
    if dimension < 2 or analysis.refusal:
        return
    directions = ("x", "diagonal") if protocol.cell.is_hexagonal else ("x", "y")
    cells = min(_RIBBON_CELLS, max(_RIBBON_SITES // len(protocol.kinds), _FEWEST_RIBBON_CELLS))
    with saved_panels(folder / "ribbons.png", 1, 2, (4.6, 4.2)) as grid:
        for ax, direction in zip(grid.flat, directions, strict=True):
            plot_ribbon(ribbon_spectrum(protocol, direction, cells=cells), ax)
            ax.set_ylabel(level_label(analysis))
