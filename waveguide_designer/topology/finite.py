"""The states of a finite lattice as designed, with its edges, defects, disorder and loss.

A straight, constant array has the eigenstates of its Hamiltonian H. Anything driven has those of
the operator U over one period, which the ideal model gives by launching every site. Both are
diagonalised as dense matrices.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..base.arrays import Bools, Complexes, Floats, Ints
from ..base.display import Displayed, optional_library
from ..errors import InputError, expect, number_between
from ..model.array import WaveguideArray, terms_at
from ..model.edge import corners_of, edges_of
from ..model.lattice import Lattice, pairs_of
from ..model.protocol import Protocol
from ..simulation.ideal import simulate_array, simulate_ideal
from .floquet import dagger, unitary_modes, wrapped
from .lossy_modes import lossy_eigenpairs

# The time of a dense diagonalisation grows as the cube of the sites.
MAX_FINITE_SITES = 2000
# As a share of the spectrum's width.
_DEGENERATE = 1e-9
# A state on less than this share of the sites is bound to something.
_BOUND_SHARE = 0.15
PLACES = ("corner", "edge", "bound", "bulk")


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Displayed):
    """The states of a finite lattice, by rising level. `finite_spectrum` makes one.

    Attributes
    ----------
    lattice : Lattice
    levels : array [state]
        In 1/mm for an array, and in radians per period for a protocol.
    decay_rates : array [state]
        In the same unit. A state's intensity falls as exp(−decay_rate · z). Where the loss is so
        strong that rounding errors would decide them, a state's level and rate are NaN, and it
        comes last.
    states : array [site, state]
        Of unit power, at the start of a period. Degenerate ones are parted by where they lie.
    unit : {"mm", "period"}
    period : float or None
        In that unit. Levels are quasienergies within ±π / period, or None where nothing changes.
    """

    lattice: Lattice
    levels: Floats
    decay_rates: Floats
    states: Complexes
    unit: str
    period: float | None
    _plotted_by = "plot_spectrum"

    def __repr__(self) -> str:
        counts = (f"{self.places.count(place)} {place}" for place in PLACES if place in self.places)
        levels, rates = self.levels[self.resolved], self.decay_rates[self.resolved]
        if not len(levels):
            return f"Spectrum of {len(self.levels)} states, none of them resolved"
        unresolved = len(self.levels) - len(levels)
        lossy = f", decay rates {rates.min():.4g} to {rates.max():.4g}" if rates.any() else ""
        return (
            f"Spectrum of {len(self.levels)} states ({', '.join(counts)}): levels "
            f"{levels[0]:z.4g} to {levels[-1]:z.4g}{lossy} per {self.unit}"
            + (f", and {unresolved} not resolved" if unresolved else "")
        )

    @property
    def resolved(self) -> Bools:
        """For each state, whether its level and its decay rate are known."""
        return np.isfinite(self.levels)

    @property
    def complex_levels(self) -> Complexes:
        """level − i · decay rate / 2: the eigenvalues of H, or of an effective H."""
        return np.asarray(self.levels - 0.5j * self.decay_rates)

    @cached_property
    def intensity(self) -> Floats:
        """Indexed [site, state]."""
        return np.asarray(abs(self.states) ** 2)

    @cached_property
    def participation_ratio(self) -> Floats:
        """1 / Σ|ψ|⁴: the number of sites that each state covers."""
        return np.asarray(1 / (self.intensity**2).sum(axis=0))

    @cached_property
    def edge_share(self) -> Floats:
        """Of each state, in the outermost cells. The corners count too."""
        return np.asarray(edges_of(self.lattice).on_edge @ self.intensity)

    @cached_property
    def corner_share(self) -> Floats:
        """Of each state, less than a cell from a corner of the outline. A chain has none."""
        return np.asarray(corners_of(self.lattice) @ self.intensity)

    @cached_property
    def places(self) -> tuple[str, ...]:
        """Where each state lies: "corner", "edge", "bound" (as to a wall or defect) or "bulk"."""
        # An even state has the mean share, and one that belongs there lacks under half as much.
        tests = [share > (1 + share.mean()) / 2 for share in (self.corner_share, self.edge_share)]
        tests.append(self.participation_ratio < _BOUND_SHARE * len(self.lattice))
        return tuple(np.select(tests, PLACES[:3], PLACES[3]).tolist())

    def as_table(self) -> dict[str, list[Any]]:
        """The columns of `spectrum.csv`."""
        return {
            "state": list(range(1, len(self.levels) + 1)),
            f"level_per_{self.unit}": self.levels.tolist(),
            f"decay_rate_per_{self.unit}": self.decay_rates.tolist(),
            "participation_ratio": self.participation_ratio.tolist(),
            "edge_share": self.edge_share.tolist(),
            "corner_share": self.corner_share.tolist(),
            "place": list(self.places),
            "brightest_site": [self.lattice.sites[n] for n in self.intensity.argmax(axis=0)],
        }

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each state."""
        return optional_library("pandas").DataFrame(self.as_table()).set_index("state")


def finite_spectrum(
    model: Protocol | WaveguideArray, lattice: Lattice | None = None, *, at_mm: float | None = None
) -> Spectrum:
    """The levels and states of a finite lattice, with every value by site and by pair.

    A straight, constant array gives those of its Hamiltonian, and anything driven those of one
    period. The light is linear.

    Parameters
    ----------
    model : Protocol or WaveguideArray
    lattice : Lattice, optional
        Needed with a protocol, unless that is on a network. It may have up to 2,000 sites.
    at_mm : float, optional
        Hold an array's rates as they are at this z, as for a pump.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> triangle = wd.cut_lattice(wd.unit_cell("kagome"), "triangle", 4, corners=True)
    >>> inside = [name for name, bond in triangle.cell.bonds.items() if not any(bond.cell_shift)]
    >>> rates = dict.fromkeys(triangle.cell.bonds, 0.12) | dict.fromkeys(inside, 0.03)
    >>> wd.finite_spectrum(wd.WaveguideArray(triangle, 50, rates)).places.count("corner")
    3
    """
    if not isinstance(model, WaveguideArray):
        expect(model, Protocol, "preset(name)")
        if at_mm is not None:
            raise InputError("at_mm belongs to an array. Leave it out for a protocol.")
        if lattice is None and not model.cell.dimension:
            lattice = Lattice(cell=model.cell)
        lattice = model.sites_on(lattice)  # type: ignore[arg-type]
        return _of_period(finite_operator(model, lattice), lattice, model.has_losses, "period", 1)
    array = model if lattice in (None, model.lattice) else replace(model, lattice=lattice)
    refuse_many_sites(lattice := array.lattice)
    if at_mm is None and (array.motion or array.rates_change):
        return _of_period(_one_period(array), lattice, array.has_losses, "mm", array.period_mm)
    matrix = hamiltonian_at(
        array, number_between("at_mm", at_mm or 0, 0, array.length_mm)
    ).toarray()
    if array.has_losses:
        values, states = lossy_eigenpairs(matrix, is_floquet=False)
        return _sorted(lattice, values.real, -2 * values.imag, states, "mm", None)
    levels, states = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    return _sorted(lattice, levels, 0 * levels, states, "mm", None)


def refuse_many_sites(lattice: Lattice, most: int = MAX_FINITE_SITES) -> None:
    """Refuse a lattice that is too large to diagonalise."""
    if len(lattice) > most:
        raise InputError(
            f"the lattice has {len(lattice):,} sites, but the limit for its states is {most:,}. "
            "Use fewer."
        )


def finite_operator(protocol: Protocol, lattice: Lattice) -> Complexes:
    """U[target, source] over one period on a finite lattice."""
    refuse_many_sites(lattice)
    run = simulate_ideal(protocol, lattice, np.eye(len(lattice)), 1, record="final")
    return run.amplitude[:, 0].T


def hamiltonian_at(array: WaveguideArray, z_mm: float) -> "sparse.csr_array[Any]":
    """H of the finite array at one z, in 1/mm."""
    array, size = array.unrolled, len(array.lattice)
    pairs = pairs_of(array.lattice, np.arange(len(array.lattice.cell.bonds)))
    (couplings,), (diagonal,) = terms_at(array, np.array([z_mm]))
    hops = sparse.csr_array((couplings[pairs.bonds], (pairs.targets, pairs.sources)), (size, size))
    return sparse.csr_array(hops + hops.conj().T + sparse.diags_array(diagonal))


def _one_period(array: WaveguideArray) -> Complexes:
    """U[target, source] over the first period of an array."""
    cycles = array.period_mm * array.cycles / array.length_mm if array.rates_change else 1
    if abs(cycles - round(cycles)) > 1e-9:
        raise InputError(
            "the rates change from one period of the motion to the next, so the array has no "
            "states that repeat. Give one cycle for each period, or hold the rates with at_mm."
        )
    first = replace(array, length_mm=array.period_mm, cycles=round(cycles))
    return simulate_array(first, np.eye(len(array.lattice)), record="final").amplitude[:, 0].T


def _of_period(
    operator: Complexes, lattice: Lattice, lossy: bool, unit: str, period: float
) -> Spectrum:
    """The spectrum from the operator U of one period, whose eigenvalues are exp(−iε · period)."""
    if not lossy:
        angles, states = unitary_modes(operator)
        return _sorted(lattice, angles / period, 0 * angles, states, unit, period)
    values, states = lossy_eigenpairs(operator, is_floquet=True)
    decay = -2 * np.log(abs(values))
    return _sorted(
        lattice, wrapped(-np.angle(values)) / period, decay / period, states, unit, period
    )


def _sorted(
    lattice: Lattice,
    levels: Floats,
    decay_rates: Floats,
    states: Complexes,
    unit: str,
    period: float | None,
) -> Spectrum:
    """Sort the states by level, and choose degenerate ones that lie apart from each other."""
    known = np.isfinite(levels)
    widths = [float(np.ptp(each[known])) for each in (levels, decay_rates) if known.any()]
    tolerance = _DEGENERATE * max([*widths, 1e-3])
    order = np.lexsort((decay_rates, (levels / tolerance).round()))
    levels, decay_rates, states = levels[order], decay_rates[order], states[:, order] + 0j
    # The bulk before the edge, and then by place along a direction in which no two sites align.
    along = lattice.positions @ (1, 0.377)
    weights = edges_of(lattice).on_edge + 0.5 * (along - along.min()) / max(np.ptp(along), 1)
    steps: Ints = np.flatnonzero(~(np.diff(levels) + abs(np.diff(decay_rates)) <= tolerance)) + 1
    for same in np.split(np.arange(len(levels)), steps):
        if len(same) > 1:
            basis, sizes, _ = np.linalg.svd(states[:, same], full_matrices=False)
            # At an exceptional point the states coalesce, and span nothing to choose from.
            if sizes[-1] > 1e-4:
                states[:, same] = basis @ np.linalg.eigh(dagger(basis) * weights @ basis)[1]
    decay_rates = np.where(decay_rates <= tolerance, 0, decay_rates)
    return Spectrum(lattice, levels, decay_rates, states, unit, period)
