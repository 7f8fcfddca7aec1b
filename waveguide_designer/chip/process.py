"""A writing process: what one glass, laser and stage can make, and how its waveguides couple."""

import math
import tomllib
from importlib import resources
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from ..arrays import Floats
from ..errors import InputError, one_of
from ..settings import ANY_CASE, Number, Positive, Settings

PROCESS_PRESETS = ("fused-silica-633", "fused-silica-800")
BendShape = Literal["arc", "cosine", "quintic", "sine"]

# Corrections were measured for these keys, so they lapse when one of them is overridden.
_TUNED_FOR = ("wavelength_um", "index", "coupling", "core", "bend_shape")


class CouplingLaw(Settings):
    """C(d) = rate_per_mm · exp(−(d − gap_um) / decay_um) for a pair at `angle_deg` from x."""

    angle_deg: Annotated[Number, Field(ge=0, le=90)] = 0
    rate_per_mm: Annotated[Number, Field(ge=1e-6, le=1000)]
    gap_um: Annotated[Number, Field(gt=0, le=1000)]
    decay_um: Annotated[Number, Field(ge=0.1, le=100)]


class Core(Settings):
    """The index profile index_contrast · exp(−((x/half_width)² + (y/half_height)²)³)."""

    index_contrast: Annotated[Number, Field(gt=0, le=0.05)]
    half_width_um: Annotated[Number, Field(ge=0.3, le=30)]
    half_height_um: Annotated[Number, Field(ge=0.3, le=30)]


class Corrections(Settings):
    """What the wave model adds to the static coupling law C. The defaults change nothing.

    A pair at distance d has the mean detuning b, and relative slopes u along its axis and w across
    it. A path has the curvature κ. Then

        C' = C · coupling_scale · exp(detuning_gain_mm · b)
               · (1 + (approach_gain + approach_gain_per_um · d) · u² + passing_gain · w²)
        shift of each propagation constant:  shift_linear · C' + shift_quadratic_mm · C'²
        phase and power loss per length:     bend_phase_mm · κ²,  bend_loss_mm · κ²
    """

    coupling_scale: Annotated[Number, Field(ge=0.1, le=10)] = 1
    approach_gain: Annotated[Number, Field(ge=-1e5, le=1e5)] = 0
    approach_gain_per_um: Annotated[Number, Field(ge=-1e5, le=1e5)] = 0
    passing_gain: Annotated[Number, Field(ge=-1e5, le=1e5)] = 0
    detuning_gain_mm: Annotated[Number, Field(ge=-10, le=10)] = 0
    shift_linear: Annotated[Number, Field(ge=-10, le=10)] = 0
    shift_quadratic_mm: Annotated[Number, Field(ge=-100, le=100)] = 0
    bend_phase_mm: Annotated[Number, Field(ge=-1e6, le=1e6)] = 0
    bend_loss_mm: Annotated[Number, Field(ge=0, le=1e6)] = 0


class Process(Settings):
    """The limits and laws of a writing process. Gaps run centre to centre.

    `detuning_per_mm` is the change of the propagation constant per fractional slowdown.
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
            log_rate = math.log(law.rate_per_mm) - (self.min_gap_um - law.gap_um) / law.decay_um
            if not math.log(1e-6) <= log_rate <= math.log(1000):
                raise InputError(
                    f"the coupling at {law.angle_deg:g}° is e^{log_rate:.0f}/mm at min_gap_um = "
                    f"{self.min_gap_um:g}. It must lie between 1e-6 and 1000/mm: check the units."
                )
        return self

    @classmethod
    def preset(cls, name: str, /, **overrides: object) -> "Process":
        """A built-in process. These are computed from a model core and are illustrative."""
        name = one_of("process preset", name, PROCESS_PRESETS)
        source = resources.files("waveguide_designer").joinpath("processes", f"{name}.toml")
        table = tomllib.loads(source.read_text(encoding="utf-8"))["process"]
        return cls.from_table(table, "process").overridden(**overrides)

    def overridden(self, /, **overrides: object) -> "Process":
        """A copy with some keys changed, and without corrections that no longer apply."""
        changed = self.from_table(dict(self) | overrides, "process")
        outdated = any(getattr(changed, key) != getattr(self, key) for key in _TUNED_FOR)
        if outdated and "corrections" not in overrides:
            return changed.replace(corrections=None)
        return changed

    @property
    def wavenumber_per_um(self) -> float:
        """k in the glass."""
        return 2 * math.pi * self.index / self.wavelength_um

    @property
    def loss_per_mm(self) -> float:
        """The rate at which a straight waveguide loses power."""
        return self.loss_db_per_cm * math.log(10) / 100

    @property
    def log_coupling_table(self) -> Floats:
        """Rows of angle (degrees), a and b, where ln(C · mm) = a − b · d at that angle."""
        return np.array(
            [
                [law.angle_deg for law in self.coupling],
                [math.log(law.rate_per_mm) + law.gap_um / law.decay_um for law in self.coupling],
                [1 / law.decay_um for law in self.coupling],
            ]
        )

    def coupling_per_mm(self, gap_um: ArrayLike, angle_deg: ArrayLike = 0.0) -> Floats:
        """The static coupling law. ln C is linear in the angle, folded into 0°…90°."""
        folded = 90 - np.abs(90 - np.asarray(angle_deg) % 180)
        angles, a, b = self.log_coupling_table
        exponent = np.interp(folded, angles, a) - np.interp(folded, angles, b) * np.asarray(gap_um)
        return np.asarray(np.exp(exponent))

    def detuning_at(self, speed_mm_per_s: ArrayLike) -> Floats:
        """The change of the propagation constant in 1/mm when writing at this speed."""
        slowdown = 1 - np.asarray(speed_mm_per_s, dtype=float) / self.writing_speed_mm_per_s
        return np.asarray(self.detuning_per_mm * slowdown)

    def speed_for(self, detuning_per_mm: float) -> float:
        """The writing speed in mm/s that gives this detuning."""
        slowdown = detuning_per_mm / self.detuning_per_mm if self.detuning_per_mm else 0.0
        return self.writing_speed_mm_per_s * (1 - slowdown)

    @property
    def detuning_range_per_mm(self) -> tuple[float, float]:
        """The lowest and highest detuning that the speed range allows."""
        ends = self.detuning_at(self.speed_range_mm_per_s)
        return float(ends.min()), float(ends.max())
