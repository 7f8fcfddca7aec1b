"""A scan of the relative phase between two lit sites, read out by groups of sites.

The input is (|a⟩ + exp(iφ) |b⟩) / √2. If a and b alone give the outputs u and v, linear light
puts the power

    P_G(φ) = Σ (|u|² + |v|²) / 2 + Re(exp(iφ) Σ u* v)

into the group G, with both sums over its sites. So a scan takes two propagations for each
direction, however many phases it has. With the Kerr effect, each phase is propagated.
"""

import cmath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..base.display import Displayed
from ..errors import one_of
from ..model.launch import Launch, name_in_direction
from .prediction import Prediction
from .superposition import Model

# What tables call the launch of a scan.
PHASE_SCAN = "phase_scan"
# With less of the launched power at the exit, a group's share of it is only rounding noise.
_DARK = 1e-20

# The sites of each group, by the group's name.
Groups = Mapping[str, Sequence[str]]


@dataclass(frozen=True, eq=False, repr=False)
class PhaseScan(Displayed):
    """Where light leaves as the phase between two lit sites is scanned. `scan_phase` makes one.

    Attributes
    ----------
    model : {"ideal", "layout", "wave"}
    sites : (str, str)
        The input is (first + exp(iφ) second) / √2.
    directions : tuple of str
        "forward", "backward", or both.
    phases_rad : array [phase]
    groups : tuple of str
        The names of the groups of sites.
    shares : array [direction, phase, group]
        Each group's share of the light that leaves the sites.
    """

    model: str
    sites: tuple[str, str]
    directions: tuple[str, ...]
    phases_rad: Floats
    groups: tuple[str, ...]
    shares: Floats
    _plotted_by = "plot_phase_scan"

    def __repr__(self) -> str:
        return (
            f"PhaseScan, {self.model} model: {len(self.phases_rad)} phases between "
            f"{' and '.join(self.sites)}, {' and '.join(self.directions)}, "
            f"groups {', '.join(self.groups)}"
        )

    def curve(self, group: str, direction: str = "forward") -> Floats:
        """One group's share of the light, against the phase.

        Parameters
        ----------
        group : str
            Its name.
        direction : {"forward", "backward"}
            Of the light.

        Returns
        -------
        array [phase]
        """
        way = self.directions.index(one_of("direction", direction, self.directions))
        return self.shares[way, :, self.groups.index(one_of("group", group, self.groups))]


def scan_launch(
    sites: Sequence[str], phase_rad: float, direction: str, power_w: float | None
) -> Launch:
    """The light at one point of a scan."""
    name = name_in_direction(f"{PHASE_SCAN} {phase_rad:.6g} rad", direction)
    amplitudes = {sites[0]: 1, sites[1]: cmath.exp(1j * phase_rad)}
    return Launch(name, amplitudes, power_w, direction=direction)


def scanned(
    model: Model,
    sites: tuple[str, str],
    phases_rad: Floats,
    directions: Sequence[str],
    groups: Groups,
    power_w: float | None = None,
) -> PhaseScan:
    """Scan the phase between two sites in one model of one chip."""
    if power_w:
        run = model([scan_launch(sites, p, way, power_w) for way in directions for p in phases_rad])
        shares = group_shares(run, groups).reshape(len(directions), len(phases_rad), len(groups))
    else:
        run = model([Launch(site, direction=way) for way in directions for site in sites])
        u, v = run.amplitude[0::2, -1], run.amplitude[1::2, -1]
        members = _membership(run, groups)
        mean = (run.intensity[0::2, -1] + run.intensity[1::2, -1]) @ members / 2
        cross = u.conj() * v
        in_phase, quadrature = cross.real @ members, cross.imag @ members
        cosine, sine = np.cos(phases_rad)[:, None], np.sin(phases_rad)[:, None]
        powers = mean[:, None] + cosine * in_phase[:, None] - sine * quadrature[:, None]
        shares = _as_shares(powers)
    return PhaseScan(run.model, sites, tuple(directions), phases_rad, tuple(groups), shares)


def group_shares(run: Prediction, groups: Groups) -> Floats:
    """Each group's share of the light that leaves the sites, indexed [launch, group]."""
    return _as_shares(run.intensity[:, -1] @ _membership(run, groups))


def _membership(run: Prediction, groups: Groups) -> Floats:
    """1 where a site belongs to a group, indexed [site, group]. A last column holds all sites."""
    numbers = dict(zip(run.sites, range(len(run.sites)), strict=True))
    members = np.zeros((len(numbers), len(groups) + 1))
    for column, sites in enumerate(groups.values()):
        members[[numbers[site] for site in sites if site in numbers], column] = 1
    members[:, -1] = 1
    return members


def _as_shares(powers: Floats) -> Floats:
    """Divide by the total, which stands last. Where no light leaves, the shares are NaN."""
    total = powers[..., -1:]
    return np.asarray((powers[..., :-1] / np.where(total > _DARK, total, np.nan)).clip(0, 1))
