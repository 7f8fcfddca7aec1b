"""The continuous router: the paths of an array whose waveguides couple all the time.

It places the sites so that the bonds have their rates (placement.py), lists the couplings that come
on top (drawn_couplings.py), and draws the paths with their motion and their speeds (drawing.py).
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...base.arrays import Complexes, Floats
from ...base.defaults import DEFAULT_DEPTH_UM
from ...errors import FabricationError, expect, warn
from ...glass.process import Process
from ...layout.layout import GRID_UM, Layout
from ...model.array import WaveguideArray
from ...model.schedule import refuse_many_waveguides
from ..basis import departures_from_basis
from ..depth_compensation import levelled
from ..route import AnyRoute, RouteSummary, checked_layout, draw
from .drawing import array_paths, motion_um, refuse_tight_array
from .drawn_couplings import DrawnCoupling, drawn_couplings, overlap_rate_per_mm
from .placed_array import PlacedArray
from .placement import place, samples_mm, written_detunings

# Couplings that nobody asked for, as shares of the strongest bond at either of their sites.
_WARNED_OF, _REFUSED = 0.25, 0.9
# The copies of a bracket stay within this share of the pitch.
_SAME_SPACING = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class ArrayRoute(PlacedArray, AnyRoute):
    """An array with its sites placed, ready to be drawn. `make_array_route` makes one.

    Attributes
    ----------
    array : WaveguideArray
    process : Process
        The one that it was solved for.
    placement : Placement
        The cell in µm.
    levelling : optional
        What drawing changes for an uneven glass. The places are those of its weakest coupling.
    lattice : Lattice, optional
        The one that was asked for, if `array` is its network with a bond for each pair.
    """

    _couples_at_rest = True

    @property
    def length_mm(self) -> float:
        """Without leads."""
        return self.array.length_mm

    @cached_property
    def couplings(self) -> tuple[DrawnCoupling, ...]:
        """Each bond, and then each other coupling of 0.1 % or more, strongest first."""
        z_mm = samples_mm(self.array)
        return drawn_couplings(self.array, self._uniform, z_mm, self.positions_um(z_mm))

    @property
    def stray(self) -> tuple[DrawnCoupling, ...]:
        """The couplings that nobody asked for, strongest first."""
        return tuple(coupling for coupling in self.couplings if coupling.bond is None)

    def _draw(self, before_um: float, after_um: float, inputs: Collection[str] | None) -> Layout:
        return array_paths(self, before_um, inputs or ())

    def _motion_um(self, z_um: Floats) -> Complexes:
        return motion_um(self.array, z_um)

    def _shorter(self, leads_mm: float) -> str:
        room_mm = self.process.max_length_mm - leads_mm
        return (
            f"length_mm = {room_mm:g} or less, with rates that are "
            f"{self.length_mm / max(room_mm, 1e-3):.3g} times as high."
        )

    def _summary(self) -> RouteSummary:
        process, description = self.process, f"coupled all along {self.length_mm:g} mm"
        if motion := self.array.motion:
            description += (
                f", on a {type(motion).__name__.lower()} of period {motion.period_mm:g} mm"
            )
        if self.array._is_displaced:
            description += ", with offsets"
        doubts = departures_from_basis(process)
        if process.core and not process.law_terms.shift_slope.any():
            doubts.append(
                "the process's law leaves out that modes overlap, which adds up along an array. "
                "Run `tune DESIGN`, or `calibrate`."
            )
        positions = self.positions_um(samples_mm(self.array))
        return RouteSummary(
            description,
            [each.gap_um for each in self.couplings if each.bond],
            doubts,
            on_miss="Run `optimize`, or try weaker couplings in a longer array.",
            on_loss="Use a smaller radius or a longer period.",
            as_placed=self.placed_by_pitch,
            overlap_rad=overlap_rate_per_mm(positions, process) * self.length_mm,
        )


def make_array_route(
    array: WaveguideArray, process: Process, *, depth_um: float = DEFAULT_DEPTH_UM
) -> ArrayRoute:
    """Solve for the places that give an array's couplings in a process.

    Parameters
    ----------
    array : WaveguideArray
    process : Process
    depth_um : float, default 200
        How deep the top row will lie. In uneven glass, speeds and gaps make up for the depths.

    Returns
    -------
    ArrayRoute
        With the places, and with the couplings that come on top of those asked for.

    Raises
    ------
    FabricationError
        If no places in a plane give the couplings. The message names the bonds.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> chain = wd.Lattice(10, cell=wd.unit_cell("dimerised-chain"))
    >>> array = wd.WaveguideArray(chain, 60, {"inner": 0.05, "outer": 0.12})
    >>> route = wd.make_array_route(array, wd.Process.preset("fused-silica-633"))
    >>> [(coupling.bond, round(coupling.gap_um, 1)) for coupling in route.couplings[:2]]
    [('inner', 13.6), ('outer', 11.6)]
    """
    expect(array, WaveguideArray, "WaveguideArray(lattice, length_mm, couplings_per_mm)")
    expect(process, Process, "load_process(name_or_file)")
    refuse_many_waveguides(array.lattice)
    refuse_tight_array(array, process)
    written_detunings(array, process, np.zeros(1))
    route = ArrayRoute(array.unrolled, process, place(array.unrolled, process), None, array.lattice)
    heights_um = route.positions_um(samples_mm(route.array)).imag
    swing_um = np.ptp(array.offsets_um(np.linspace(0, array.period_mm, 17))[:, 1])
    swing_um += np.ptp(heights_um, axis=0).max()
    route = replace(
        route, levelling=levelled(process, depth_um, float(np.ptp(heights_um)), swing_um)
    )
    if route._uniform is not process:
        written_detunings(array, route._uniform, np.zeros(1))
        if not route.placed_by_pitch:
            route = replace(route, placement=place(route.array, route._uniform))
    _refuse_close_approach(route)
    _judge_stray_coupling(route)
    _warn_of_other_spacing(route)
    return route


def make_array_layout(
    array: WaveguideArray,
    process: Process,
    *,
    check: bool = True,
    depth_um: float = DEFAULT_DEPTH_UM,
) -> Layout:
    """Draw the paths of an array whose waveguides couple all the time.

    Parameters
    ----------
    array : WaveguideArray
    process : Process
    check : bool
        Whether to refuse a chip that breaks a limit of the process.
    depth_um : float, default 200
        How deep the top row will lie. In uneven glass, speeds and gaps make up for the depths.

    Returns
    -------
    Layout
        Its periods are those of the array.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> array = wd.WaveguideArray(wd.Lattice(21, cell=wd.unit_cell("chain")), 40, 0.1)
    >>> process = wd.Process.preset("fused-silica-633")
    >>> drawn = wd.simulate_layout(wd.make_array_layout(array, process), process, "A_10")
    >>> wd.similarity(wd.simulate_array(array, "A_10"), drawn) > 0.999
    True
    """
    route = make_array_route(array, process, depth_um=depth_um)
    return checked_layout(route) if check else draw(route)


def _warn_of_other_spacing(route: ArrayRoute) -> None:
    """A motion's phases grow with the bonds' lengths, which the ideal model must then know."""
    array = route.array
    moves = array.motion or array._is_displaced
    if not moves or array.spacing_um is not None or route.placed_by_pitch:
        return
    bonds = array.lattice.cell.bonds
    for coupling in route.couplings:
        assumed_um = bonds[coupling.bond].length * (array.pitch_um or 0) if coupling.bond else None
        if assumed_um and abs(coupling.gap_um / assumed_um - 1) > _SAME_SPACING:
            warn(
                f"bond {coupling.bond} is drawn {coupling.gap_um:.4g} µm long to give its rate, "
                f"but the ideal model of this array takes {assumed_um:.4g} µm for the phases of "
                "the motion. Give the pitch that goes with the rates, or make the array from a "
                "Design, which works that out."
            )
            return


def _refuse_close_approach(route: ArrayRoute) -> None:
    """The places at rest keep the smallest gap, but offsets may bring waveguides closer."""
    if not route.array._gaps_are_displaced:
        return
    sites, limit_um = route.array.lattice.sites, route.process.min_gap_um
    z_mm = samples_mm(route.array)
    for z, places_um in zip(z_mm, route.positions_um(z_mm), strict=False):
        points = np.column_stack([places_um.real, places_um.imag])
        if len(pairs := KDTree(points).query_pairs(limit_um - GRID_UM, output_type="ndarray")):
            a, b = min(pairs.tolist())
            raise FabricationError(
                f"array.offsets_um brings {sites[a]} and {sites[b]} within "
                f"{abs(places_um[a] - places_um[b]):.3g} µm at z = {z:.3g} mm, but the smallest "
                f"gap is {limit_um:g} µm. Use smaller offsets, or a wider spacing at rest."
            )


def _judge_stray_coupling(route: ArrayRoute) -> None:
    """Warn of a strong coupling between sites that no bond joins, or refuse it."""
    strongest = route.stray[0] if route.stray else None
    if strongest is None or strongest.share < _WARNED_OF:
        return
    if strongest.share >= _REFUSED and not route.placed_by_pitch:
        raise FabricationError(
            f"bonds {', '.join(_bonds_around(route, strongest)[:12])} leave no room in a plane: "
            f"{strongest}, though no bond joins them. Remove a bond, or ask for that coupling too."
        )
    warn(
        f"{strongest}, though no bond joins them. The ideal model leaves that out. Weaker "
        "couplings, in a longer array, make it matter less."
    )


def _bonds_around(route: ArrayRoute, stray: DrawnCoupling) -> list[str]:
    """The bonds at the two sites of a stray coupling, and at the neighbours that they share."""
    lattice, asked = route.array.lattice, {coupling.bond for coupling in route.couplings}
    ends = {n: {b.source, b.target} for n, b in lattice.cell.bonds.items() if n in asked}
    a, b = (int(lattice.site_kinds[lattice.index(site)]) for site in (stray.site_a, stray.site_b))
    near_a, near_b = (
        {k for pair in ends.values() if kind in pair for k in pair} for kind in (a, b)
    )
    return [name for name, pair in ends.items() if pair & (near_a & near_b | {a, b})]
