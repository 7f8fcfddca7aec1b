"""A writing process: what one glass, laser and stage can make, and how its waveguides couple."""

import math
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from importlib import resources
from typing import Annotated, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from ..base.arrays import Complexes, Floats, frozen
from ..base.defaults import DEFAULT_PITCH_UM as DEFAULT_PITCH_UM
from ..base.settings import ANY_CASE, Number, Positive, Settings
from ..errors import InputError, one_of
from .laws import (
    NEAREST_UM,
    BendShape as BendShape,
    Corrections as Corrections,
    CouplingLaw as CouplingLaw,
    LawTerms,
    Radiation,
    TunedFor,
)
from .profile import Core as Core
from .terms import Gains, log_gain, log_rate, motion_factor, neighbour_shift

PROCESS_PRESETS = ("fused-silica-633", "fused-silica-800", "fused-silica-633-elliptical")
_Values = TypeVar("_Values", float, Floats)

# Each of these tables was worked out for some keys, and lapses when one of those is overridden.
_RESTS_ON = {
    "corrections": ("wavelength_um", "index", "coupling", "core", "bend_shape"),
    "radiation": ("wavelength_um", "index", "core"),
}


class Process(Settings):
    """The limits and laws of one glass, laser and stage. Gaps run from centre to centre.

    Start from `Process.preset` or `load_process`, and change keys with `overridden`.

    Parameters
    ----------
    name : str
    illustrative : bool, default False
        Whether the laws were computed from a model core, and not measured.
    wavelength_um : float
        Of the light in the experiment, in vacuum.
    index : float
        Of the glass at that wavelength.
    min_gap_um, min_bend_radius_mm, max_length_mm : float
        What can be written. Routers draw at these limits unless a design asks for more room.
    writing_speed_mm_per_s : float
        The nominal speed, at which the laws hold.
    speed_range_mm_per_s : (float, float)
        The slowest and fastest speed that detuning may use.
    detuning_per_mm : float
        The change of the propagation constant per fractional slowdown.
    coupling : sequence of CouplingLaw
        One for each angle. ln C is linear in the angle between them, and constant outside.
    loss_db_per_cm : float, default 0
        Of a straight waveguide.
    bend_shape : {"cosine", "arc", "quintic", "sine"}
        The S-bend of returning couplers.
    core : Core, optional
        The index profile, which wave optics needs.
    corrections : Corrections, optional
    radiation : Radiation, optional
    tuned_for : TunedFor, optional
        `tune`, `calibrate` and `optimize` fill in these three.

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> process = wd.Process.preset("fused-silica-633", max_length_mm=100)
    >>> round(float(process.coupling_per_mm(10)), 3)
    0.234
    """

    name: Annotated[str, Field(max_length=200)] = "custom"
    illustrative: bool = False
    wavelength_um: Annotated[Number, Field(ge=0.1, le=20)]
    index: Annotated[Number, Field(ge=1, le=5)]
    min_gap_um: Annotated[Number, Field(ge=0.1, le=1000)]
    min_bend_radius_mm: Annotated[Number, Field(ge=0.1, le=10_000)]
    max_length_mm: Positive
    writing_speed_mm_per_s: Annotated[Number, Field(ge=1e-3, le=1e4)]
    speed_range_mm_per_s: tuple[Positive, Positive]
    detuning_per_mm: Annotated[Number, Field(ge=-1000, le=1000)]
    coupling: Annotated[tuple[CouplingLaw, ...], Field(min_length=1, max_length=91)]
    loss_db_per_cm: Annotated[Number, Field(ge=0, le=100)] = 0
    bend_shape: Annotated[BendShape, ANY_CASE] = "cosine"
    core: Core | None = None
    corrections: Corrections | None = None
    radiation: Radiation | None = None
    tuned_for: TunedFor | None = None

    @field_validator("coupling")
    @classmethod
    def _sort_by_angle(cls, laws: tuple[CouplingLaw, ...]) -> tuple[CouplingLaw, ...]:
        angles = [law.angle_deg for law in laws]
        if len(set(angles)) < len(angles):
            raise InputError(f"the angles {angles} repeat. Give one entry for each angle.")
        return tuple(sorted(laws, key=lambda law: law.angle_deg))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        slowest, fastest = self.speed_range_mm_per_s
        if not slowest <= self.writing_speed_mm_per_s <= fastest:
            raise InputError(
                f"speed_range_mm_per_s is [{slowest:g}, {fastest:g}]. Give [slowest, fastest] "
                f"around writing_speed_mm_per_s = {self.writing_speed_mm_per_s:g}."
            )
        for law in self.coupling:
            exponent = float(_log_rate(law.terms, np.asarray(self.min_gap_um)))
            if not math.log(1e-6) <= exponent <= math.log(1000):
                raise InputError(
                    f"the coupling at {law.angle_deg:g}° is e^{exponent:.0f}/mm at min_gap_um = "
                    f"{self.min_gap_um:g}. It must lie between 1e-6 and 1000/mm: check the units."
                )
        return self

    def _content(self) -> tuple[object, ...]:
        # Processes are equal if they draw and predict the same, wherever their laws came from.
        return tuple(value for key, value in self if key != "tuned_for")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Process) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    @classmethod
    def preset(cls, name: str, /, **overrides: object) -> "Process":
        """A built-in process. These are computed from a model core and are illustrative.

        Parameters
        ----------
        name : str
            "fused-silica-633-elliptical" has the elliptical, weakly guiding core that is typical
            of published chips. "fused-silica-633" and "fused-silica-800" have tight, round ones.
        **overrides
            Keys to change, as in `overridden`.

        Returns
        -------
        Process
        """
        name = one_of("process preset", name, PROCESS_PRESETS)
        source = resources.files("waveguide_designer.glass").joinpath("presets", f"{name}.toml")
        table = tomllib.loads(source.read_text(encoding="utf-8"))["process"]
        return cls.from_table(table, "process").overridden(**overrides)

    def overridden(self, /, **overrides: object) -> "Process":
        """This process used in another way: the copy that keys beside a preset or file give.

        Corrections and radiation that no longer apply are dropped, and the copy remembers what
        its laws were made for, so that a chip far from that gets a warning. `replace` does
        neither: it changes the keys named and nothing else, as for a process with errors.

        Parameters
        ----------
        **overrides
            Keys of the process with their new values.

        Returns
        -------
        Process

        Examples
        --------
        >>> import waveguide_designer as wd
        >>> process = wd.Process.preset("fused-silica-633")
        >>> process.overridden(bend_shape="arc").corrections is None
        True
        >>> process.replace(bend_shape="arc").corrections == process.corrections
        True
        """
        changed = self.from_table(dict(self) | overrides, "process")

        def differs(*keys: str) -> bool:
            return any(getattr(changed, key) != getattr(self, key) for key in keys)

        follows: dict[str, object] = {t: None for t, keys in _RESTS_ON.items() if differs(*keys)}
        if differs("coupling"):
            follows["tuned_for"] = None
        elif differs("wavelength_um", "min_gap_um", "min_bend_radius_mm", "bend_shape"):
            follows["tuned_for"] = self.basis
        return changed.replace(**{k: v for k, v in follows.items() if k not in overrides})

    @property
    def is_measured(self) -> bool:
        """Whether the couplings come from `calibrate`, with the core that was fitted to them."""
        return not self.illustrative and self.radiation is not None

    @property
    def basis(self) -> TunedFor:
        """`tuned_for`, or for a process that does not say, its own wavelength and limits."""
        return self.tuned_for or TunedFor(
            wavelength_um=self.wavelength_um,
            gap_um=self.min_gap_um,
            bend_radius_mm=self.min_bend_radius_mm,
            pitch_um=DEFAULT_PITCH_UM if self.illustrative and self.corrections else None,
            bend_shape=self.bend_shape,
        )

    def drawn_with(
        self,
        *,
        gap_um: float | None = None,
        bend_radius_mm: float | None = None,
        bend_shape: BendShape | None = None,
        coupling_factor: float | None = None,
    ) -> "Process":
        """The process to give a router, so that it keeps more room than the limits demand.

        Parameters
        ----------
        gap_um, bend_radius_mm : float, optional
            The smallest gap and bend radius to draw. Neither may be below the limit.
        bend_shape : str, optional
        coupling_factor : float, optional
            Draw for a glass that couples this many times as strongly.

        Returns
        -------
        Process
            For drawing only: simulate and check with the process itself.
        """
        changes: dict[str, object] = {"bend_shape": bend_shape} if bend_shape else {}
        for key, value in (("gap_um", gap_um), ("bend_radius_mm", bend_radius_mm)):
            if value is not None:
                if value < (limit := getattr(self, f"min_{key}")):
                    raise InputError(
                        f"{key} is {value:g}, but process.min_{key} is {limit:g}. Use that or more."
                    )
                changes[f"min_{key}"] = value
        drawing = self.replace(**changes, tuned_for=self.basis) if changes else self
        return drawing.scaled_coupling(coupling_factor) if coupling_factor else drawing

    def scaled_coupling(self, factors: float | Mapping[float, float]) -> "Process":
        """A copy that couples more or less strongly at every gap.

        Parameters
        ----------
        factors : float or mapping
            One factor, or factors by angle in degrees, which are interpolated as the laws are.

        Returns
        -------
        Process
        """
        if not isinstance(factors, Mapping):
            laws = [law.replace(rate_per_mm=law.rate_per_mm * factors) for law in self.coupling]
            return self.replace(coupling=laws)
        angles = sorted(factors)
        scales = np.log([factors[angle] for angle in angles])
        laws = [self.law_at(a) for a in sorted({*angles, *self.law_terms.angle_deg.tolist()})]
        return self.replace(
            coupling=[
                law.replace(
                    rate_per_mm=law.rate_per_mm * np.exp(np.interp(law.angle_deg, angles, scales))
                )
                for law in laws
            ]
        )

    def law_at(self, angle_deg: float) -> CouplingLaw:
        """The law that holds at one angle, stated at the smallest gap.

        Parameters
        ----------
        angle_deg : float
            From 0 to 90.

        Returns
        -------
        CouplingLaw
        """
        terms, gap_um = self._terms_at(angle_deg), self.min_gap_um
        shifts = bool(terms.shift or terms.shift_slope)
        return CouplingLaw(
            angle_deg=angle_deg,
            rate_per_mm=float(self.coupling_per_mm(gap_um, angle_deg)),
            gap_um=gap_um,
            decay_um=float(1 / (terms.steepness + terms.near / gap_um**2)),
            far_decay_um=float(1 / terms.steepness) if terms.near else None,
            shift_mm=float(terms.shift + terms.shift_slope * gap_um) if shifts else None,
            shift_mm_per_um=float(terms.shift_slope) if shifts else None,
        )

    @property
    def wavenumber_per_um(self) -> float:
        """k in the glass."""
        return 2 * math.pi * self.index / self.wavelength_um

    @property
    def loss_per_mm(self) -> float:
        """The rate at which a straight waveguide loses power."""
        return self.loss_db_per_cm * math.log(10) / 100

    @property
    def law_terms(self) -> LawTerms:
        """The coefficients of the coupling laws, each as an array over their angles."""
        return _stacked(self.coupling)

    @property
    def log_coupling_table(self) -> Floats:
        """Rows of angle (degrees), a and b, where far away ln(C · mm) = a − b · d at that angle."""
        return np.array(self.law_terms[:3])

    def _terms_at(self, angle_deg: ArrayLike) -> LawTerms:
        folded = 90 - np.abs(90 - np.asarray(angle_deg) % 180)
        angles, *rows = self.law_terms
        return LawTerms(folded, *(np.asarray(np.interp(folded, angles, row)) for row in rows))

    def coupling_per_mm(self, gap_um: ArrayLike, angle_deg: ArrayLike = 0.0) -> Floats:
        """The coupling of two straight waveguides.

        Parameters
        ----------
        gap_um : array_like
            Their distance from centre to centre.
        angle_deg : array_like, default 0
            The pair's angle from the x axis.

        Returns
        -------
        ndarray
            C in 1/mm. All light crosses over after π / 2C.
        """
        return np.asarray(np.exp(_log_rate(self._terms_at(angle_deg), np.asarray(gap_um))))

    def pair_rates(
        self, separation_um: Complexes, slope: Complexes | complex = 0j, detuning: ArrayLike = 0.0
    ) -> tuple[Floats, Floats]:
        """Coupling and neighbour's shift of a moving pair, with all corrections.

        Parameters
        ----------
        separation_um : ndarray
            x + iy of one waveguide as seen from the other.
        slope : ndarray, default 0
            The change of `separation_um` per µm of z.
        detuning : array_like, default 0
            The mean of the two detunings, in 1/mm.

        Returns
        -------
        coupling, shift : ndarray
            Both in 1/mm.
        """
        gains, gap_um = gains_of(self), abs(separation_um)
        law = self._terms_at(np.angle(separation_um, deg=True))
        rate = np.exp(_log_rate(law, gap_um) + log_gain(gains, gap_um, np.asarray(detuning)))
        x_um, y_um = separation_um.real, separation_um.imag
        rate = rate * motion_factor(gains, gap_um, x_um, y_um, slope.real, slope.imag)
        return rate, neighbour_shift(gains, law.shift, law.shift_slope, gap_um, rate)

    def detuning_at(self, speed_mm_per_s: ArrayLike) -> Floats:
        """The change of the propagation constant when writing at another speed.

        Parameters
        ----------
        speed_mm_per_s : array_like

        Returns
        -------
        ndarray
            In 1/mm, from that at the nominal speed.
        """
        slowdown = 1 - np.asarray(speed_mm_per_s, dtype=float) / self.writing_speed_mm_per_s
        return np.asarray(self.detuning_per_mm * slowdown)

    def speed_for(self, detuning_per_mm: _Values) -> _Values:
        """The inverse of `detuning_at`.

        Parameters
        ----------
        detuning_per_mm : float or ndarray

        Returns
        -------
        float or ndarray
            The writing speed in mm/s. It may lie outside the speed range.
        """
        slowdown = detuning_per_mm / (self.detuning_per_mm or math.inf)
        return self.writing_speed_mm_per_s * (1 - slowdown)

    @property
    def detuning_range_per_mm(self) -> tuple[float, float]:
        """The lowest and highest detuning that the speed range allows."""
        ends = self.detuning_at(self.speed_range_mm_per_s)
        return float(ends.min()), float(ends.max())


@lru_cache(maxsize=256)
def _stacked(laws: tuple[CouplingLaw, ...]) -> LawTerms:
    return LawTerms(*frozen(np.array([law.terms for law in laws], dtype=float).T.copy()))


def _log_rate(law: LawTerms, gap_um: Floats) -> Floats:
    nearest_um = np.maximum(gap_um, NEAREST_UM)
    return np.asarray(log_rate(law.level, law.steepness, law.near, gap_um, nearest_um))


@lru_cache(maxsize=256)
def gains_of(process: Process) -> Gains:
    """The numbers that the functions of `terms` take."""
    corrections, law = process.corrections or Corrections(), process.law_terms
    # At the angle of the lowest shift, nearly all of the shift comes from the overlap.
    lowest = int((law.shift + law.shift_slope * process.min_gap_um).argmin())
    return Gains(
        log_scale=math.log(corrections.coupling_scale),
        overlap_mm=-float(law.shift[lowest]) if law.shift_slope[lowest] else 0.0,
        overlap_mm_per_um=-float(law.shift_slope[lowest]),
        meeting_loss_mm=float(process.radiation.meeting_loss_mm if process.radiation else 0),
        **{key: float(value) for key, value in corrections if key in Gains._fields},
    )
