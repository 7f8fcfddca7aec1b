"""A writing process: what one glass, laser and stage can make, and how its waveguides couple.

A *law* is a fitted relation. Every process has two, for the coupling C of two waveguides at the
distance d, and for the detuning Δβ of one that is written at the speed v instead of v₀:

    C(d) = rate_per_mm · exp(−(d − gap_um) / decay_um)      at each angle (`CouplingLaw`)
    Δβ(v) = detuning_per_mm · (1 − v / v₀)

The optional keys refine these. This module holds and checks the values, and `rates` evaluates them.
"""

import math
import tomllib
from collections.abc import Mapping
from importlib import resources
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..base.defaults import DEFAULT_PITCH_UM as DEFAULT_PITCH_UM
from ..base.settings import ANY_CASE, Number, Positive, Settings
from ..errors import InputError, one_of
from .angles import closed_table, is_signed, refuse_repeated_angles, values_at, with_mirror_images
from .laws import (
    BendShape as BendShape,
    Corrections as Corrections,
    CouplingLaw as CouplingLaw,
    Radiation,
    TunedFor,
)
from .profile import Core as Core
from .rates import Rates, gains_of as gains_of, log_rate_at
from .uneven import DepthLaw, Imbalance, Measured, OrderShift, SpeedLaw, slope_of

PROCESS_PRESETS = (
    "fused-silica-633",
    "fused-silica-800",
    "fused-silica-633-elliptical",
    "fused-silica-633-round",
)
# Rounding may leave this relative difference between `detuning_per_mm` and a `speed_law`'s slope.
_SAME_SLOPE = 0.05

# Tables that were computed from other keys, and are dropped when one of those is overridden.
_DEPENDS_ON = {
    "corrections": ("wavelength_um", "index", "coupling", "core", "bend_shape"),
    "radiation": ("wavelength_um", "index", "core"),
}


class Process(Settings, Rates):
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
        Writing at the speed v changes the propagation constant by this × (1 − v / nominal speed).
    coupling : sequence of CouplingLaw
        One for each angle θ from the horizontal, with ln C linear in θ between them. If all lie
        from 0° to 90°, C(−θ) = C(θ). With a negative angle among them, the two can differ.
    loss_db_per_cm : float, default 0
        Of a straight waveguide.
    bend_shape : {"cosine", "arc", "quintic", "sine"}
        The S-bend of couplers whose waveguides bend together and return to their sites.
    core : Core, optional
        The index profile, which wave optics needs.
    corrections : Corrections, optional
        What bends and writing speeds add to the coupling and the phase of straight waveguides.
    radiation : Radiation, optional
        The loss in bends, and where the writing speed changes.
    tuned_for : TunedFor, optional
        The wavelength and geometry for which the laws were fitted. `tune`, `calibrate` and
        `optimize` fill in these three.
    speed_law : SpeedLaw, optional
        The propagation constant against the speed, if that is not linear. `detuning_per_mm` is
        then its slope at the nominal speed, and may be left out.
    depth_law : DepthLaw, optional
        How the propagation constant and the coupling change with the depth.
    depth_scale : float, optional
        Vertical distances come out this many times as large as they are drawn.
    drift_per_mm : float, optional
        The detuning of the last waveguide that is written, against the first.
    imbalance : Imbalance, optional
        How much the propagation constants of a close pair differ, as for an asymmetric core.
    measured : Measured, optional
        The depths, speeds, gaps and angles that measurements covered. `build` warns beyond them.
    wiggle_loss_factor : float, optional
        A factor on the computed loss of wiggles, the modulations that draw engineered loss.
    kerr_per_mm_per_w : float, optional
        The power P in a waveguide raises its propagation constant by this × P. It is positive in
        silica, where light raises the index.
    order_shift : OrderShift, optional
        The detuning of a waveguide beside one that was written earlier or later.
    polarisation : {"horizontal", "vertical"}, optional
        Of the light that the laws were measured with. The experiment must use the same.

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
    coupling: Annotated[tuple[CouplingLaw, ...], Field(min_length=1, max_length=180)]
    loss_db_per_cm: Annotated[Number, Field(ge=0, le=100)] = 0
    bend_shape: Annotated[BendShape, ANY_CASE] = "cosine"
    core: Core | None = None
    corrections: Corrections | None = None
    radiation: Radiation | None = None
    tuned_for: TunedFor | None = None
    speed_law: SpeedLaw | None = None
    depth_law: DepthLaw | None = None
    depth_scale: Annotated[Number, Field(ge=0.5, le=2)] | None = None
    drift_per_mm: Annotated[Number, Field(ge=-1000, le=1000)] | None = None
    imbalance: Imbalance | None = None
    measured: Measured | None = None
    wiggle_loss_factor: Annotated[Number, Field(ge=0.01, le=100)] | None = None
    kerr_per_mm_per_w: Annotated[Number, Field(ge=-1, le=1)] | None = None
    order_shift: OrderShift | None = None
    polarisation: Annotated[Literal["horizontal", "vertical"], ANY_CASE] | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_detuning_beside_a_speed_law(cls, table: object) -> object:
        # 0 is a placeholder, which `_check_together` replaces with the law's slope.
        given = isinstance(table, Mapping) and table.get("speed_law")
        return {"detuning_per_mm": 0, **table} if given and isinstance(table, Mapping) else table

    @field_validator("coupling")
    @classmethod
    def _sort_by_angle(cls, laws: tuple[CouplingLaw, ...]) -> tuple[CouplingLaw, ...]:
        refuse_repeated_angles([law.angle_deg for law in laws])
        return tuple(sorted(laws, key=lambda law: law.angle_deg))

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        slowest, fastest = self.speed_range_mm_per_s
        if not slowest <= self.writing_speed_mm_per_s <= fastest:
            raise InputError(
                f"speed_range_mm_per_s is [{slowest:g}, {fastest:g}]. Give [slowest, fastest] "
                f"around writing_speed_mm_per_s = {self.writing_speed_mm_per_s:g}."
            )
        if self.speed_law:
            slope = slope_of(self.speed_law, self.writing_speed_mm_per_s)
            if self.detuning_per_mm and abs(self.detuning_per_mm / slope - 1) > _SAME_SLOPE:
                raise InputError(
                    f"detuning_per_mm is {self.detuning_per_mm:g}, but speed_law has the slope "
                    f"{slope:g} at the nominal speed. Leave detuning_per_mm out."
                )
            self.__dict__["detuning_per_mm"] = slope
        for law in self.coupling:
            exponent = float(log_rate_at(law.terms, np.asarray(self.min_gap_um)))
            if not math.log(1e-6) <= exponent <= math.log(1000):
                raise InputError(
                    f"the coupling at {law.angle_deg:g}° is e^{exponent:.0f}/mm at min_gap_um = "
                    f"{self.min_gap_um:g}. It must lie between 1e-6 and 1000/mm: check the units."
                )
        return self

    def _content(self) -> tuple[object, ...]:
        # These keys only record how the laws were obtained, and change no path or prediction.
        records = "tuned_for", "measured", "polarisation"
        return tuple(value for key, value in self if key not in records)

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
            "fused-silica-633-round" is "fused-silica-633" plus every law that `tune` computes.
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
        """A copy with these keys overridden, as when a design file lists keys beside a preset.

        Corrections and radiation that no longer apply are dropped, and the copy remembers what
        its laws were made for, so that a chip far from that gets a warning. `replace` does
        neither: it changes the keys named and nothing else, as you need to simulate an error.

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
        changed = self.from_table(self._with(overrides), "process")

        def differs(*keys: str) -> bool:
            return any(getattr(changed, key) != getattr(self, key) for key in keys)

        dependent: dict[str, object] = {
            table: None for table, keys in _DEPENDS_ON.items() if differs(*keys)
        }
        if differs("coupling"):
            dependent["tuned_for"] = None
        elif differs("wavelength_um", "min_gap_um", "min_bend_radius_mm", "bend_shape"):
            dependent["tuned_for"] = self.basis
        return changed.replace(**{k: v for k, v in dependent.items() if k not in overrides})

    def replace(self, /, **changes: object) -> Self:
        """Change some keys and nothing else. `speed_law` and `detuning_per_mm` stay consistent.

        Parameters
        ----------
        **changes
            The new values, which are checked as the first ones were.

        Returns
        -------
        Self
            The changed copy.
        """
        return self.from_table(self._with(changes))

    def _with(self, changes: dict[str, object]) -> dict[str, object]:
        table, slope = dict(self) | changes, changes.get("detuning_per_mm")
        if table["speed_law"] and slope is None:
            del table["detuning_per_mm"]
        elif self.speed_law and "speed_law" not in changes and isinstance(slope, float | int):
            scaled = np.multiply(self.speed_law.detunings_per_mm, slope / self.detuning_per_mm)
            table["speed_law"] = dict(self.speed_law) | {"detunings_per_mm": scaled.tolist()}
        return table

    @property
    def is_measured(self) -> bool:
        """Whether the couplings come from `calibrate`, with the core that was fitted to them."""
        # Laws typed in by hand have no `radiation`, which is computed from such a core.
        return not self.illustrative and self.radiation is not None

    @property
    def basis(self) -> TunedFor:
        """The conditions that the laws hold for: `tuned_for`, or else the process's own limits."""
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
        """The process to give a router, for wider gaps or gentler bends than the limits.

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
        given, own = sorted(factors), self.law_terms.angle_deg.tolist()
        log_factors = closed_table(np.array([given, np.log([factors[angle] for angle in given])]))
        angles = {*given, *own}
        if is_signed([*angles]):
            angles = {*with_mirror_images(given), *with_mirror_images(own)}
            # −90° and 90° are the same direction.
            angles -= {-90} if 90 in angles else set()
        laws = [self.law_at(angle) for angle in sorted(angles)]
        scales = np.exp(values_at(sorted(angles), log_factors)[1])
        return self.replace(
            coupling=[
                law.replace(rate_per_mm=law.rate_per_mm * scale)
                for law, scale in zip(laws, scales, strict=True)
            ]
        )


# The keys that detune a waveguide by its depth, or by its place in the order of writing.
UNWANTED_DETUNINGS = ("depth_law", "drift_per_mm", "order_shift")


def has_unwanted_detunings(process: Process) -> bool:
    """Whether waveguides that are written at the same speed can differ in their index contrast."""
    return any(getattr(process, key) for key in UNWANTED_DETUNINGS)


def diagonals_differ(process: Process) -> bool:
    """Whether C(θ) and C(−θ) can differ."""
    return is_signed(process.law_terms.angle_deg)


def is_uneven(process: Process) -> bool:
    """Whether the glass departs from a uniform, mirror-symmetric one with a linear speed law."""
    keys = "speed_law", "depth_scale", "imbalance", *UNWANTED_DETUNINGS
    return diagonals_differ(process) or any(getattr(process, key) for key in keys)
