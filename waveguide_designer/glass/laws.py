"""The tables of a process that say how its waveguides couple, shift and radiate.

They only hold and check values. `rates` evaluates them, and `radiation` the law of loss.
"""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from ..base.arrays import Floats
from ..base.settings import ANY_CASE, Number, Positive, Settings

BendShape = Literal["arc", "cosine", "quintic", "sine"]
Routing = Literal["return", "direct"]

_Decay = Annotated[Number, Field(ge=0.1, le=100)]
_Gain = Annotated[Number, Field(ge=-1e5, le=1e5)]
_Shift = Annotated[Number, Field(ge=-100, le=100)]


class CouplingLaw(Settings):
    """How the coupling C of two straight waveguides falls with their distance d, at one angle.

    Without the optional keys, C(d) = rate_per_mm · exp(−(d − gap_um) / decay_um).

    Parameters
    ----------
    angle_deg : float, default 0
        The pair's angle from the x axis towards y, from −90 to 90. If no law of a process has a
        negative angle, each holds for its mirror image too.
    rate_per_mm : float
        C at the distance `gap_um`.
    gap_um : float
        A distance from centre to centre.
    decay_um : float
        The distance over which C falls by the factor e, near `gap_um`.
    far_decay_um : float, optional
        The same far away, where a real coupling falls more slowly. The slope of ln C changes
        from one to the other as (gap_um / d)².
    shift_mm, shift_mm_per_um : float, optional
        A neighbour changes a waveguide's propagation constant by q·C², with
        q = shift_mm + shift_mm_per_um · (d − gap_um).

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> wd.CouplingLaw(rate_per_mm=0.55, gap_um=8, decay_um=2.4).angle_deg
    0
    """

    angle_deg: Annotated[Number, Field(ge=-90, le=90)] = 0
    rate_per_mm: Annotated[Number, Field(ge=1e-6, le=1000)]
    gap_um: Annotated[Number, Field(gt=0, le=1000)]
    decay_um: _Decay
    far_decay_um: _Decay | None = None
    shift_mm: _Shift | None = None
    shift_mm_per_um: _Shift | None = None

    @property
    def terms(self) -> "LawTerms":
        """The law as the coefficients that are interpolated between angles."""
        far, slope = 1 / (self.far_decay_um or self.decay_um), self.shift_mm_per_um or 0.0
        near = (1 / self.decay_um - far) * self.gap_um
        values = (
            self.angle_deg,
            np.log(self.rate_per_mm) + self.gap_um / (self.far_decay_um or self.decay_um) - near,
            far,
            near * self.gap_um,
            (self.shift_mm or 0.0) - slope * self.gap_um,
            slope,
        )
        return LawTerms(*map(np.asarray, values))


class LawTerms(NamedTuple):
    """Coupling laws as the coefficients that are interpolated between angles.

    At a distance d in µm, ln(C · mm) = level − steepness · d + near / d. A neighbour shifts the
    propagation constant by (shift + shift_slope · d) · C².

    Attributes
    ----------
    angle_deg : ndarray
        Of the pair's axis from x, in degrees.
    level, steepness, near : ndarray
        Without unit, in 1/µm and in µm.
    shift, shift_slope : ndarray
        In mm and in mm/µm.
    """

    angle_deg: Floats
    level: Floats
    steepness: Floats
    near: Floats
    shift: Floats
    shift_slope: Floats


# Closer than this, cores lie on top of each other and the term in 1/d stops growing.
NEAREST_UM = 3.0


class Corrections(Settings):
    """What bends and speeds add to the static coupling law C. The defaults change nothing.

    A pair at distance d has the mean detuning b, and relative slopes u along its axis and w across
    it. A path has the curvature κ, of which κy is vertical.

    Parameters
    ----------
    coupling_scale : float
        A factor on C.
    detuning_gain_mm, detuning_gain_mm_per_um : float
        C gains the factor exp((detuning_gain_mm + detuning_gain_mm_per_um · d) · b).
    approach_gain, approach_gain_per_um, passing_gain : float
        C gains the factor 1 + (approach_gain + approach_gain_per_um · d) · u² + passing_gain · w².
    shift_linear, shift_quadratic_mm : float
        Each neighbour adds shift_linear · C + shift_quadratic_mm · C² to the propagation constant.
    bend_phase_mm, vertical_bend_phase_mm : float
        A bend adds bend_phase_mm · κ² + vertical_bend_phase_mm · κy² to it.
    bend_loss_mm : float
        Power is lost at the rate bend_loss_mm · κ². This holds only near the bend that it was
        fitted to, and a process with a `Radiation` table does not need it.
    """

    coupling_scale: Annotated[Number, Field(ge=0.1, le=10)] = 1
    approach_gain: _Gain = 0
    approach_gain_per_um: _Gain = 0
    passing_gain: _Gain = 0
    detuning_gain_mm: Annotated[Number, Field(ge=-10, le=10)] = 0
    shift_linear: Annotated[Number, Field(ge=-10, le=10)] = 0
    shift_quadratic_mm: _Shift = 0
    bend_phase_mm: Annotated[Number, Field(ge=-1e6, le=1e6)] = 0
    bend_loss_mm: Annotated[Number, Field(ge=0, le=1e6)] = 0
    detuning_gain_mm_per_um: Annotated[Number, Field(ge=-10, le=10)] = 0
    vertical_bend_phase_mm: Annotated[Number, Field(ge=-1e6, le=1e6)] = 0

    @model_serializer(mode="wrap")
    def _without_unused_terms(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        # A process that needs none of these stays readable by every release.
        optional = ("detuning_gain_mm_per_um", "vertical_bend_phase_mm")
        return {k: v for k, v in serialize(self).items() if v or k not in optional}


_Lag = Annotated[Number, Field(ge=0, le=100)]


class Radiation(Settings):
    """How a waveguide loses light along any curve, and where its writing speed changes.

    `tune` and `calibrate` fill this in from the core.

    Parameters
    ----------
    binding_per_mm : float
        β − k of the mode. Changes of the path that are slow against this rate lose little.
    strength : float
        The weight of the mode's tail. It is 1 for a core much smaller than its mode.
    source_um : (float, float)
        The size in x and y of the region that radiates.
    bend_scale : (float, float)
        Bends in x and in y lose as if they were this many times as strong.
    jump_loss : float
        A sudden change of the binding by the small share s loses jump_loss · s² of the power.
    meeting_loss_mm : float
        Two waveguides with the coupling C and the relative slope u shake each other's modes, and
        lose power at the rate meeting_loss_mm · C² · u².
    lag_mm : (float, float), default (0, 0)
        A bend in x or in y pushes the mode outward by lag_mm² times its curvature.
    """

    binding_per_mm: Annotated[Number, Field(ge=1e-3, le=1000)]
    strength: Annotated[Number, Field(gt=0, le=1000)]
    source_um: tuple[Positive, Positive]
    bend_scale: tuple[Annotated[Number, Field(gt=0, le=10)], Annotated[Number, Field(gt=0, le=10)]]
    jump_loss: Annotated[Number, Field(ge=0, le=10)]
    meeting_loss_mm: Annotated[Number, Field(ge=0, le=1e6)]
    lag_mm: tuple[_Lag, _Lag] = (0, 0)


class TunedFor(Settings):
    """The conditions under which the laws of a process were tuned or measured.

    A chip that is drawn far from them gets a warning.

    Parameters
    ----------
    wavelength_um, gap_um, bend_radius_mm : float
        The light, and the smallest gap and bend radius of the couplers.
    pitch_um : float, optional
        The lattice's pitch, if it is known.
    routing : {"return", "direct"}, default "return"
    bend_shape : str, optional
        The shape of the bends, for returning couplers.
    miss : float, optional
        The largest error of a share of the light that the tuning left in wave optics.
    """

    wavelength_um: Positive
    gap_um: Positive
    bend_radius_mm: Positive
    pitch_um: Positive | None = None
    routing: Annotated[Routing, ANY_CASE] = "return"
    bend_shape: Annotated[BendShape, ANY_CASE] | None = None
    miss: Annotated[Number, Field(ge=0, le=1)] | None = None
