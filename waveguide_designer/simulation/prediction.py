"""What every model returns, and how two results are compared."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Complexes, Floats, frozen
from ..base.display import Displayed, optional_library
from ..base.labels import labelled
from ..errors import InputError, one_of, shown, warn, whole_number
from ..model.lattice import Lattice
from ..model.launch import UNNAMED, Launch

if TYPE_CHECKING:
    from ..glass.process import Process
    from ..layout.layout import Layout

MAX_SAMPLES_PER_PERIOD = 1000


@dataclass(frozen=True, eq=False)
class FacetField:
    """The optical field at the output facet, from the wave model.

    Attributes
    ----------
    x_um, y_um : ndarray
        The grid, in µm.
    field : ndarray
        Indexed [launch, y, x]. Σ|field|² is the share of the launched power.
    """

    x_um: Floats
    y_um: Floats
    field: Complexes


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Displayed):
    """What a model says the light does, for a launched power of 1.

    Attributes
    ----------
    model : {"ideal", "layout", "wave"}
    geometry : Lattice or Layout
        What the light ran through.
    launches : tuple of str
        The name of each launch. `Launch` values may be given, and are then kept in `inputs`.
    times : array [time]
        In periods from where the light enters, so the last is the output in either direction.
    amplitude : array [launch, time, site]
    z_um : array [time] or None
        For models of a chip or an array: where forward light is at each time. See `z_um_of`.
    process : Process or None
        For models of a chip.
    facet : FacetField or None
        For the wave model.
    inputs : tuple of Launch
        What each name of `launches` stands for. Give them to another model for the same light.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> run = wd.simulate_ideal(wd.preset("chiral"), wd.Lattice(6, 4), ["A_2_0", "B_4_0"])
    >>> run.intensity.shape
    (2, 4, 96)
    """

    model: str
    geometry: "Lattice | Layout"
    launches: tuple[Any, ...]
    times: Floats
    amplitude: Complexes
    z_um: Floats | None = None
    process: "Process | None" = None
    facet: FacetField | None = None
    inputs: tuple[Launch, ...] = ()
    _plotted_by = "plot_intensity"

    def __post_init__(self) -> None:
        frozen(self.amplitude)
        known = {each.name: each for each in self.inputs}
        given = self.launches
        inputs = tuple(e if isinstance(e, Launch) else known.get(e) or Launch(e) for e in given)
        self.__dict__.update(inputs=inputs, launches=tuple(each.name for each in inputs))

    def __repr__(self) -> str:
        launches, times, sites = self.amplitude.shape
        return f"Prediction, {self.model} model: {launches} launches, {times} times, {sites} sites"

    @property
    def sites(self) -> tuple[str, ...]:
        """The name of each site."""
        return self.geometry.sites

    @property
    def is_linear(self) -> bool:
        """Whether no launch has a power, so that outputs add as the inputs do."""
        return not any(each.power_w for each in self.inputs)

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

    def z_um_of(self, launch: int | str) -> Floats | None:
        """Where along the chip the light of one launch is at each time.

        Parameters
        ----------
        launch : int or str
            Its number or its name.

        Returns
        -------
        array [time] or None
            z in µm. It falls for a backward launch.
        """
        if self.z_um is None or not self.inputs[self.launch_index(launch)].is_backward:
            return self.z_um
        if len(self.z_um) > 1:
            return self.z_um[::-1]
        geometry = self.geometry
        return np.zeros(1) if isinstance(geometry, Lattice) else geometry.period_bounds_um[:1]

    def positions_at(self, time: int, launch: int | str = 0) -> Floats:
        """Where the sites are at one of the recorded times.

        Parameters
        ----------
        time : int
            A place in `times`.
        launch : int or str
            The launch whose light is followed. Only its direction matters.

        Returns
        -------
        ndarray
            Rows (x, y), in the unit of `positions`.
        """
        if isinstance(self.geometry, Lattice) or (z_um := self.z_um_of(launch)) is None:
            return self.positions
        return np.array([path.position_at(z_um[time]) for _, path in self.geometry.paths()])

    def at_period_ends(self) -> "Prediction":
        """This prediction without the samples inside periods."""
        ends = self.times % 1 == 0
        z_um = None if self.z_um is None else self.z_um[ends]
        return replace(self, times=self.times[ends], amplitude=self.amplitude[:, ends], z_um=z_um)

    def _of_launches(self, numbers: Sequence[int]) -> "Prediction":
        """This prediction for some of its launches."""
        facet = replace(self.facet, field=self.facet.field[list(numbers)]) if self.facet else None
        launches = tuple(self.inputs[number] for number in numbers)
        return replace(
            self, launches=launches, amplitude=self.amplitude[list(numbers)], facet=facet
        )

    def launch_index(self, launch: int | str | Launch) -> int:
        """The number of a launch.

        Parameters
        ----------
        launch : int, str or Launch
            Its number, its name or itself.

        Returns
        -------
        int
            Its place in `launches`.
        """
        launch = launch.name if isinstance(launch, Launch) else launch
        if isinstance(launch, str):
            return self.launches.index(one_of("launch", launch, self.launches))
        count = len(self.launches)
        return whole_number("launch", launch, -count, count - 1) % count

    def output(self, launch: int | str = 0) -> dict[str, float]:
        """The light at the output.

        Parameters
        ----------
        launch : int or str
            The number or the label of a launch.

        Returns
        -------
        dict
            The share of the launched power, by site.
        """
        row = self.intensity[self.launch_index(launch), -1]
        return dict(zip(self.sites, row.tolist(), strict=True))

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` of the intensity, amplitude and lost power, with units.

        Its `to_netcdf` saves the complex amplitude as `amplitude_real` and `amplitude_imag`.
        """
        axes, unit = ("launch", "time", "site"), {"units": "1"}
        length = {"units": "pitches" if isinstance(self.geometry, Lattice) else "µm"}
        coordinates = {
            "launch": list(self.launches),
            "time": ("time", self.times, {"units": "periods"}),
            "site": list(self.sites),
            "x": ("site", self.positions[:, 0], length),
            "y": ("site", self.positions[:, 1], length),
        }
        if any(each.is_backward for each in self.inputs):
            coordinates["direction"] = "launch", [each.direction for each in self.inputs]
            if self.z_um is not None:
                coordinates["z"] = axes[:2], self._z_mm_by_launch(), {"units": "mm"}
        elif self.z_um is not None:
            coordinates["z"] = "time", self.z_um / 1000, {"units": "mm"}
        if not self.is_linear:
            coordinates["power"] = "launch", [e.power_w or 0 for e in self.inputs], {"units": "W"}
        values = {
            "intensity": (
                axes,
                self.intensity,
                unit | {"long_name": "share of the launched power"},
            ),
            "amplitude": (axes, self.amplitude, unit),
            "lost_power": (axes[:2], self.lost_power, unit),
        }
        optional_library("xarray")
        from ..base.netcdf import Dataset

        return Dataset(values, coordinates, {"model": self.model})

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each launch, time and site."""
        pandas, shape = optional_library("pandas"), self.amplitude.shape
        axes = {"launch": self.launches, "period": self.times, "site": self.sites}
        columns = {"intensity": self.intensity, "phase_rad": np.angle(self.amplitude)}
        if self.z_um is not None:
            columns["z_mm"] = np.broadcast_to(self._z_mm_by_launch()[..., None], shape)
        index = pandas.MultiIndex.from_product([*axes.values()], names=[*axes])
        return pandas.DataFrame({name: v.ravel() for name, v in columns.items()}, index)

    def _z_mm_by_launch(self) -> Floats:
        z_um = np.array([self.z_um_of(n) for n in range(len(self.launches))], dtype=float)
        return np.asarray(z_um / 1000)


Pattern = Prediction | Mapping[str, float] | ArrayLike


def recorded_times(periods: int, record: str, samples_per_period: int) -> Floats:
    """The times, in periods, at which a model keeps the state."""
    samples = whole_number("samples_per_period", samples_per_period, 1, MAX_SAMPLES_PER_PERIOD)
    if one_of("record", record, ("periods", "final")) == "final":
        return np.array([float(periods)])
    return np.arange(periods * samples + 1) / samples


def similarity(first: Pattern, second: Pattern) -> float:
    """(Σ√(pq))² / (Σp Σq) of two patterns of light: 1 if they agree, and 0 if they do not overlap.

    Parameters
    ----------
    first, second : Prediction, mapping of str to float, or array [site] or [launch, site]
        A prediction stands for its output. Two predictions must have the same number of periods,
        and are compared for the launches that they share. To compare unlike runs on purpose, give
        their `output()`.

    Returns
    -------
    float
        With several launches, the lowest value.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> round(wd.similarity({"a": 1, "b": 0}, {"a": 1, "b": 1}), 6)
    0.5
    """
    return float(similarity_by_launch(first, second).min())


def similarity_by_launch(first: Pattern, second: Pattern) -> Floats:
    """The `similarity` for each launch.

    Parameters
    ----------
    first, second : Prediction, mapping of str to float, or array [site] or [launch, site]
        Sites and launches are matched by name where they can be, and by the labels of pandas and
        xarray values.

    Returns
    -------
    array [launch]
        For the launches that the two share, in the order of `first`.
    """
    (sites_p, p), (sites_q, q) = _output_pattern(first), _output_pattern(second)
    if isinstance(first, Prediction) and isinstance(second, Prediction):
        refuse_other_periods(first, second)
        if shared := _shared_launches(first, second):
            p, q = (
                run[[of.launches.index(name) for name in shared]]
                for run, of in ((p, first), (q, second))
            )
    elif rows := _launches_by_label(first, second):
        p, q = p[rows[0]], q[rows[1]]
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


def refuse_other_periods(first: "Prediction | Layout", second: "Prediction | Layout") -> None:
    """Refuse to compare runs or chips that end after different numbers of periods.

    Paths that mark no periods count as one, and may be any number, so they only draw a warning.
    """
    both = first, second
    counts = [float(x.times[-1] if isinstance(x, Prediction) else x.periods) for x in both]
    if counts[0] == counts[1]:
        return
    shorter = both[counts[1] < counts[0]]
    paths = shorter.geometry if isinstance(shorter, Prediction) else shorter
    fault = f"a run of {counts[0]:g} period(s) is compared with one of {counts[1]:g}."
    if min(counts) != 1 or isinstance(paths, Lattice):
        raise InputError(f"{fault} Simulate both for the same number of periods.")
    warn(f"{fault} That is right only if the paths hold {max(counts):g} and do not mark them.")


def _shared_launches(first: Prediction, second: Prediction) -> list[str]:
    """The launches to match by name, or none if they can only be matched by their order."""
    if first.launches == second.launches:
        return []
    shared = [name for name in first.launches if name in second.launches]
    if any(name.startswith(UNNAMED) for name in first.launches + second.launches):
        return shared if sorted(first.launches) == sorted(second.launches) else []
    if not shared:
        raise InputError(
            f"one run is launched at {shown(', '.join(first.launches))} and the other at "
            f"{shown(', '.join(second.launches))}. Use the same launch, or compare their output()."
        )
    return shared


def _launches_by_label(first: Pattern, second: Pattern) -> list[list[int]]:
    """The rows of each pattern for the launches that both name, or none if either names none."""
    ours, theirs = (
        each.launches if isinstance(each, Prediction) else getattr(labelled(each), "launches", ())
        for each in (first, second)
    )
    shared = [name for name in ours if name in theirs]
    if ours and theirs and not shared and max(len(ours), len(theirs)) > 1:
        raise InputError(
            f"one pattern has the launches {shown(', '.join(ours))} and the other "
            f"{shown(', '.join(theirs))}. Label them alike."
        )
    return [[names.index(name) for name in shared] for names in (ours, theirs) if shared]


def _output_pattern(pattern: Pattern) -> tuple[tuple[str, ...], Floats]:
    """The names of the sites, if they are known, and the intensities [launch, site]."""
    sites: tuple[str, ...] = ()
    if isinstance(pattern, Prediction):
        sites, pattern = pattern.sites, pattern.intensity[:, -1]
    elif isinstance(pattern, Mapping):
        sites, pattern = tuple(pattern), list(pattern.values())
    elif found := labelled(pattern):
        sites, pattern = found.sites, found.values
    values = np.array(pattern, ndmin=2)
    usable = values.ndim == 2 and values.dtype.kind in "fiu" and np.isfinite(values).all()
    if not usable or (values < 0).any() or not values.any(axis=1).all():
        raise InputError(
            f"{shown(pattern)} is no intensity pattern. Give finite, non-negative values by "
            "site, with some light."
        )
    return sites, values
