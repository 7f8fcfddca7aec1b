"""What every model returns, and how two results are compared."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes, Floats, frozen
from ..errors import InputError, one_of, shown, whole_number
from ..model.lattice import Lattice

if TYPE_CHECKING:
    from ..chip.layout import Layout
    from ..chip.process import Process

MAX_SAMPLES_PER_PERIOD = 1000


@dataclass(frozen=True, eq=False)
class FacetField:
    """The optical field at the output, indexed [launch, y, x]. Σ|field|² is the power."""

    x_um: Floats
    y_um: Floats
    field: Complexes


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Amplitudes indexed [launch, time, site], for a launched power of 1.

    `times` counts periods from the input. `z_um` and `process` belong to models of a chip, and
    `facet` to the wave model.
    """

    model: str
    geometry: "Lattice | Layout"
    launches: tuple[str, ...]
    times: Floats
    amplitude: Complexes
    z_um: Floats | None = None
    process: "Process | None" = None
    facet: FacetField | None = None

    def __post_init__(self) -> None:
        frozen(self.amplitude)

    def __repr__(self) -> str:
        launches, times, sites = self.amplitude.shape
        return f"Prediction, {self.model} model: {launches} launches, {times} times, {sites} sites"

    @property
    def sites(self) -> tuple[str, ...]:
        return self.geometry.sites

    @cached_property
    def intensity(self) -> Floats:
        """Fraction of the launched power, indexed [launch, time, site]."""
        return frozen(self.amplitude.real**2 + self.amplitude.imag**2)

    @property
    def lost_power(self) -> Floats:
        """Power that is in no waveguide (radiated or absorbed), indexed [launch, time]."""
        return np.asarray(1 - self.intensity.sum(axis=2))

    @property
    def positions(self) -> Floats:
        """(x, y) of each site at the output: in µm for a chip, in pitches for the ideal model."""
        geometry = self.geometry
        return geometry.positions if isinstance(geometry, Lattice) else geometry.output_positions_um

    def positions_at(self, time: int) -> Floats:
        """Like `positions`, at the recorded time of this index."""
        if isinstance(self.geometry, Lattice) or self.z_um is None:
            return self.positions
        return np.array([path.position_at(self.z_um[time]) for _, path in self.geometry.paths()])

    def at_period_ends(self) -> "Prediction":
        """This prediction without the samples inside periods."""
        ends = self.times % 1 == 0
        z_um = None if self.z_um is None else self.z_um[ends]
        return replace(self, times=self.times[ends], amplitude=self.amplitude[:, ends], z_um=z_um)

    def launch_index(self, launch: int | str) -> int:
        """The place in `launches` of a launch given by label or by number."""
        if isinstance(launch, str):
            return self.launches.index(one_of("launch", launch, self.launches))
        count = len(self.launches)
        return whole_number("launch", launch, -count, count - 1) % count

    def output(self, launch: int | str = 0) -> dict[str, float]:
        """Intensity at the output, by site."""
        row = self.intensity[self.launch_index(launch), -1]
        return dict(zip(self.sites, row.tolist(), strict=True))


Pattern = Prediction | Mapping[str, float] | ArrayLike


def recorded_times(periods: int, record: str, samples_per_period: int) -> Floats:
    """The times, in periods, at which a model keeps the state."""
    samples = whole_number("samples_per_period", samples_per_period, 1, MAX_SAMPLES_PER_PERIOD)
    if one_of("record", record, ("periods", "final")) == "final":
        return np.array([float(periods)])
    return np.arange(periods * samples + 1) / samples


def similarity(first: Pattern, second: Pattern) -> float:
    """(Σ√(pq))² / (Σp Σq) of two output patterns. With several launches, the lowest value."""
    return float(similarity_by_launch(first, second).min())


def similarity_by_launch(first: Pattern, second: Pattern) -> Floats:
    """The similarity for each launch. Sites and launches are matched by name where they can be."""
    (sites_p, p), (sites_q, q) = _output_pattern(first), _output_pattern(second)
    if (
        isinstance(first, Prediction)
        and isinstance(second, Prediction)
        and first.launches != second.launches
        and sorted(first.launches) == sorted(second.launches)
    ):
        q = q[[second.launches.index(launch) for launch in first.launches]]
    if sites_p and sites_q and sites_p != sites_q:
        if unshared := set(sites_p) ^ set(sites_q):
            raise InputError(
                f"site {min(unshared)} is in only one of the two patterns. Use the same lattice."
            )
        place = {site: number for number, site in enumerate(sites_q)}
        q = q[:, [place[site] for site in sites_p]]
    if p.shape[1] != q.shape[1] or (len(p) != len(q) and 1 not in (len(p), len(q))):
        raise InputError(
            f"patterns of {p.shape} and {q.shape} (launches, sites) cannot be compared. "
            "Use the same lattice and launches."
        )
    p, q = (pattern / pattern.sum(axis=1, keepdims=True) for pattern in (p, q))
    return np.asarray(np.minimum(np.sqrt(p * q).sum(axis=1) ** 2, 1.0))


def _output_pattern(pattern: Pattern) -> tuple[tuple[str, ...], Floats]:
    sites: tuple[str, ...] = ()
    if isinstance(pattern, Prediction):
        sites, pattern = pattern.sites, pattern.intensity[:, -1]
    elif isinstance(pattern, Mapping):
        sites, pattern = tuple(pattern), list(pattern.values())
    values = np.array(pattern, ndmin=2)
    usable = values.ndim == 2 and values.dtype.kind in "fiu" and np.isfinite(values).all()
    if not usable or (values < 0).any() or not values.any(axis=1).all():
        raise InputError(
            f"{shown(pattern)} is no intensity pattern. Give finite, non-negative values by "
            "site, with some light."
        )
    return sites, values
