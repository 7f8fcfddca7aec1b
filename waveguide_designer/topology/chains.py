"""The Zak phase of an endless chain, and the end states of a finite one.

    Zak phase = −arg Π_k det(u(k)† u(k + δk))

This is the discrete Wilson loop of the bands' modes u, which does not depend on their phases. End
states are the eigenstates of the finite chain that lie in a gap of the bulk. Within each gap they
are parted by diagonalising the position, since the states of the two ends mix.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals_banded
from scipy.sparse.linalg import eigsh

from ..base.arrays import Complexes, Floats
from ..model.array import WaveguideArray
from ..model.lattice import Lattice
from ..model.protocol import Protocol
from .band_groups import group_frames
from .bands import Gap, find_gaps
from .finite import Spectrum, finite_spectrum, hamiltonian_at, refuse_many_sites
from .floquet import dagger, wrapped
from .gap_search import with_pi_positive
from .invariant import Invariant, InvariantError, need_vectors, open_gap

# A chain that is the same all along z has a banded Hamiltonian, and so may be this long.
_MOST_STATIC_SITES = 20_000
# The length of a chain that is not given.
_USUAL_SITES = 200
# The error falls with the square of the spacing. The last grid resolves the narrowest open gap.
_GRIDS = (64, 256, 1024, 4096, 16384, 65536)
# The error of a Zak phase, in radians.
_LARGEST_RESIDUAL = 1e-5
# With a smaller overlap between neighbouring momenta, the grid does not resolve the modes.
_SMOOTH_OVERLAP = 0.9
# Of the length. A state in a gap that lies nearer the middle is bound to a vacancy.
_END_REGION = 1 / 3


@dataclass(frozen=True, eq=False)
class EndState:
    """A state of a finite chain that lies in a gap of the bulk.

    Attributes
    ----------
    quasienergy : float
        In radians per period.
    end : {"first", "last", "middle"}
        The end at cell 0, the other end, or a vacancy between them.
    gap : Gap
    sites : tuple of str
    amplitude : array [site]
        At the start of a period, with unit power.
    """

    quasienergy: float
    end: str
    gap: Gap
    sites: tuple[str, ...]
    amplitude: Complexes

    @property
    def brightest_site(self) -> str:
        """The site to launch into, to find this state."""
        return self.sites[int(abs(self.amplitude).argmax())]

    def __repr__(self) -> str:
        where = "in the middle" if self.end == "middle" else f"at the {self.end} end"
        share = abs(self.amplitude).max() ** 2
        energy = with_pi_positive(self.quasienergy)
        return f"state {where}, ε = {energy:z.4f}, {share:.1%} in {self.brightest_site}"


def zak_phase(protocol: Protocol, lower: Gap | float, upper: Gap | float) -> Invariant:
    """The Berry phase across the zone of a chain's bands between two gaps.

    Every site counts as standing at its cell's origin, so the phase over 2π is the cell, modulo 1,
    at which the bands' Wannier states are centred. It depends on where the cell is cut: π in a
    dimerised chain means that whole cells end on a weak bond.

    Parameters
    ----------
    protocol : Protocol
        On a cell with one vector.
    lower, upper : Gap or float
        The gaps below and above the bands, or a quasienergy in each, in radians per period.

    Returns
    -------
    Invariant
        With a value in (−π, π], in radians.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> step = wd.Step({"inner": 0.5, "outer": 1.2})
    >>> chain = wd.Protocol([step], cell=wd.unit_cell("dimerised-chain"))
    >>> round(wd.zak_phase(chain, 3.14, 0).value, 4)
    3.1416
    """
    need_vectors(protocol, 1, "the Zak phase")
    gaps, earlier = (open_gap(protocol, lower), open_gap(protocol, upper)), np.inf
    for points in _GRIDS:
        frames = group_frames(protocol, *gaps, 2 * np.pi * np.arange(points) / points, np.zeros(1))
        links = np.linalg.det(dagger(frames) @ np.roll(frames, -1, axis=0))
        phase = float(wrapped(-np.angle(links).sum()))
        # A grid four times as fine has a sixteenth of the error.
        residual = abs(float(wrapped(phase - earlier))) / 15 if earlier < np.inf else np.inf
        if residual < _LARGEST_RESIDUAL and abs(links).min() > _SMOOTH_OVERLAP:
            exact = [value for value in (0.0, np.pi) if abs(wrapped(phase - value)) < 1e-9]
            method = "Wilson loop across the zone; residual: its error in radians, from two grids"
            return Invariant("zak_phase", (*exact, phase)[0], gaps, residual, method)
        earlier = phase
    raise InvariantError("the Zak phase did not converge. The gap may be nearly closed.")


def end_states(protocol: Protocol, lattice: Lattice | None = None) -> list[EndState]:
    """The states of a finite chain that lie in the gaps of its bulk.

    Where the two ends hybridise, their states are separated again by position.

    Parameters
    ----------
    protocol : Protocol
        On a cell with one vector.
    lattice : Lattice, optional
        The chain, with up to 2,000 sites. By default about 200 sites in whole cells.

    Returns
    -------
    list of EndState
        Gap by gap, and from the first end to the last.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> step = wd.Step({"inner": 0.6, "outer": 1.2})
    >>> wd.end_states(wd.Protocol([step], cell=wd.unit_cell("dimerised-chain")))[0]
    state at the first end, ε = 0.0000, 75.0% in A_0
    """
    need_vectors(protocol, 1, "an end state")
    if lattice is None:
        lattice = Lattice(max(_USUAL_SITES // len(protocol.kinds), 12), cell=protocol.cell)
    return states_in_gaps(finite_spectrum(protocol, lattice), find_gaps(protocol), 1)


def states_in_gaps(spectrum: Spectrum, gaps: Sequence[Gap], period: float) -> list[EndState]:
    """The end states among a chain's states. A level times `period` is a quasienergy."""
    if spectrum.decay_rates.any():
        raise InvariantError("end states need a chain without loss. Use finite_spectrum.")
    cells, energies = spectrum.lattice.site_cells[:, 0], period * spectrum.levels
    along: Floats = (cells - cells.min() + 0.5) / (np.ptp(cells) + 1)
    found = []
    for gap in gaps:
        chosen = [gap.contains(e) and bool(spectrum.period or abs(e) < np.pi) for e in energies]
        inside, offsets = spectrum.states[:, chosen], wrapped(energies[chosen] - gap.center)
        places, mixing = np.linalg.eigh(dagger(inside) * along @ inside)
        regions = np.digitize(places, [_END_REGION, 1 - _END_REGION])
        for region in np.unique(regions):
            own, end = mixing[:, regions == region], ("first", "middle", "last")[region]
            levels, turned = np.linalg.eigh(dagger(own) * offsets @ own)
            for level, state in zip(levels, (inside @ own @ turned).T, strict=True):
                energy = float(wrapped(gap.center + level))
                found.append(EndState(energy, end, gap, spectrum.lattice.sites, state))
    return found


def long_chain_states(array: WaveguideArray, gaps: Sequence[Gap]) -> list[EndState]:
    """The end states of a straight, constant chain that is too long for its whole spectrum."""
    refuse_many_sites(array.lattice, _MOST_STATIC_SITES)
    matrix, period_mm, found = hamiltonian_at(array, 0).real, array.drive_period_mm, []
    reach = int(np.subtract(*matrix.nonzero()).max(initial=0))
    bands = np.array([np.pad(matrix.diagonal(-n), (0, n)) for n in range(reach + 1)])
    for gap in gaps:
        ends = (gap.center + np.array([-0.5, 0.5]) * gap.width) / period_mm
        levels = eigvals_banded(bands, lower=True, select="v", select_range=tuple(ends))
        if count := sum(gap.contains(period_mm * level) for level in levels):
            if count > _USUAL_SITES:
                refuse_many_sites(array.lattice)
            # Shift-invert Lanczos. At the very centre, a zero mode would make the matrix singular.
            beside = ends.mean() + 1e-7 * np.ptp(ends)
            # A start without any symmetry, which is the same in every run.
            start = np.cos(np.arange(matrix.shape[0]) ** 2)
            levels, states = eigsh(matrix.tocsc(), count, sigma=beside, v0=start)
            part = Spectrum(array.lattice, levels, 0 * levels, states + 0j, "mm", None)
            found += states_in_gaps(part, [gap], period_mm)
    return found
