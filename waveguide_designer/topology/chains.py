"""The Zak phase of an endless chain, and the end states of a finite one."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Complexes, Floats
from ..errors import InputError, expect
from ..model.lattice import Lattice
from ..model.protocol import Protocol
from ..simulation.ideal import simulate_ideal
from .band_groups import group_frames
from .bands import Gap, find_gaps
from .floquet import dagger, floquet_modes, wrapped
from .invariant import Invariant, InvariantError, need_vectors, open_gap

MAX_FINITE_SITES = 2000
_USUAL_SITES = 200
# The error falls with the square of the spacing. The last grid resolves the narrowest open gap.
_GRIDS = (64, 256, 1024, 4096, 16384, 65536)
_LARGEST_RESIDUAL = 1e-5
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
        return f"state {where}, ε = {self.quasienergy:z.4f}, {share:.1%} in {self.brightest_site}"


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
        if residual < _LARGEST_RESIDUAL and abs(links).min() > 0.9:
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
    lattice = protocol.sites_on(lattice)
    operator = finite_operator(protocol, lattice)
    energies, modes = floquet_modes(operator)
    cells = lattice.site_cells[:, 0]
    along: Floats = (cells - cells.min() + 0.5) / (np.ptp(cells) + 1)
    found = []
    for gap in find_gaps(protocol):
        inside = modes[:, [gap.contains(energy) for energy in energies]]
        places, mixing = np.linalg.eigh(dagger(inside) * along @ inside)
        regions = np.digitize(places, [_END_REGION, 1 - _END_REGION])
        for region in np.unique(regions):
            states = inside @ mixing[:, regions == region]
            # Turned so that the gap's centre is 0, a sine of the quasienergy keeps their order.
            turned = np.exp(1j * gap.center) * dagger(states) @ operator @ states
            for state in (states @ np.linalg.eigh(1j * (turned - dagger(turned)))[1]).T:
                energy = float(wrapped(-np.angle(np.vdot(state, operator @ state))))
                end = ("first", "middle", "last")[region]
                found.append(EndState(energy, end, gap, lattice.sites, state))
    return found


def finite_operator(protocol: Protocol, lattice: Lattice) -> Complexes:
    """U[target, source] over one period on a finite lattice."""
    expect(lattice, Lattice, "Lattice(cells_x, cell=protocol.cell)")
    if len(lattice) > MAX_FINITE_SITES:
        raise InputError(
            f"the lattice has {len(lattice):,} sites, but the limit for its states is "
            f"{MAX_FINITE_SITES:,}. Use fewer."
        )
    run = simulate_ideal(protocol, lattice, np.eye(len(lattice)), 1, record="final")
    return run.amplitude[:, 0].T
