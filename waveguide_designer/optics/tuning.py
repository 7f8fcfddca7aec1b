"""Corrections to the coupled-mode laws, measured with the wave model on single couplers.

The laws of straight pairs miss what happens in the bends. So the router's distinct couplers are cut
out (`probes`) and run through beam propagation. The `Corrections` are then fitted by Gauss–Newton,
so that the layout model gives the same complex amplitudes.
"""

import math
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import lsq_linear

from ..base.arrays import Complexes, Floats
from ..base.progress import Progress, stage
from ..errors import InputError, one_of, warn
from ..glass.laws import BendShape, Corrections, Radiation, TunedFor
from ..glass.process import DEFAULT_PITCH_UM, UNWANTED_DETUNINGS, Process, has_unwanted_detunings
from ..layout.bend import SHAPES
from ..model.paper.schedules import paper_schedules, weak_couplers
from ..model.schedule import Schedule
from ..routing.basis import LARGEST_MISS
from ..simulation.coupled_modes import simulate_layout
from .derive import (
    anchored_at,
    derive_process,
    meeting_loss_of,
    radiation_of_core,
    significant,
    static_corrections,
)
from .grid import DRAFT, WaveSettings
from .probes import (
    Probe,
    coupler_probes,
    cross_power,
    detour_probes,
    detuned_alike,
    without_partner,
)
from .quick_modes import modes_of
from .wave import propagate_wave

# The size of each correction that changes a coupler by some hundredths of a radian, for a mode
# whose tail is 2.7 µm long, and the power of the tail's length that it goes with.
_TAIL_UM = 2.7
_TYPICAL = {
    "coupling_scale": (0.005, 0),
    "approach_gain": (1000.0, 2),
    "approach_gain_per_um": (100.0, 1),
    "passing_gain": (1000.0, 2),
    "detuning_gain_mm": (0.03, 2),
    "shift_linear": (0.01, 0),
    "shift_quadratic_mm": (0.02, 2),
    "bend_phase_mm": (50.0, 6),
    "vertical_bend_phase_mm": (20.0, 6),
}
# No correction may exceed its typical size by more than this factor.
_LARGEST_SIZE = 20
# The fit takes a few steps with each Jacobian. It ends once the residuals come out this close to
# their linear prediction.
_MOST_JACOBIANS, _STEPS_PER_JACOBIAN, _AS_FORESEEN = 4, 3, 2e-3
# More couplers than this add time and no knowledge.
_MOST_PROBES = 30


@dataclass(frozen=True)
class CouplerResult:
    """A coupler in the wave model.

    Attributes
    ----------
    name : str
    target_cross_power, cross_power : float
        What the schedule asks, and what it does, as shares of the light that stays guided.
    loss : float
        The share of the light that is radiated.
    """

    name: str
    target_cross_power: float
    cross_power: float
    loss: float


@dataclass(frozen=True)
class Tuning:
    """A tuned process, with the wave model's verdict on couplers drawn without and with it.

    Attributes
    ----------
    process : Process
    loss_by_shape : dict
        The mean loss per detour for each bend shape that was tried.
    untuned, tuned : tuple of CouplerResult
        These are the kinds of coupler that were fitted. `build` with `verify` tests a whole chip.
    """

    process: Process
    loss_by_shape: dict[BendShape, float]
    untuned: tuple[CouplerResult, ...]
    tuned: tuple[CouplerResult, ...]

    def __str__(self) -> str:
        if not self.tuned:
            return "The laws follow from the core's modes. There is no bent coupler to correct."
        losses = ", ".join(f"{shape} {loss:.2%}" for shape, loss in self.loss_by_shape.items())
        return (
            f"Loss per detour: {losses}. Chosen: {self.process.bend_shape}.\n"
            * bool(losses)
            + f"Worst miss of a cross power among the {len(self.tuned)} couplers that were fitted: "
            f"{worst_miss(self.untuned):.4f} untuned, {worst_miss(self.tuned):.4f} tuned."
        )


def worst_miss(results: Iterable[CouplerResult]) -> float:
    """The largest distance of a cross power from its target."""
    return max((abs(r.cross_power - r.target_cross_power) for r in results), default=0.0)


def tune_process(
    process: Process,
    schedules: Sequence[Schedule] = (),
    pitch_um: float = DEFAULT_PITCH_UM,
    settings: WaveSettings | None = None,
    *,
    progress: Progress | None = None,
    routing: str = "return",
    choose_shape: bool = True,
    keep_order: bool = False,
    redraw: bool = True,
) -> Tuning:
    """Derive the laws from the core, and fit the corrections to the wave model.

    The fit is to the distinct couplers of `schedules`, at the process's smallest gap and bend
    radius. A process from `calibrate` keeps its measured couplings and its bend loss.

    Parameters
    ----------
    process : Process
        It needs a `core`.
    schedules : sequence of Schedule, optional
        By default the paper's five sets, and a few weak couplers.
    pitch_um : float, default 30
    settings : WaveSettings, optional
        By default of draft accuracy, which gives couplings to 0.1 %.
    progress : callable, optional
        Called with the work done and the work in all.
    routing : {"return", "direct"}, default "return"
    choose_shape : bool, default True
        Whether returning couplers get the bend shape that loses least.
    keep_order : bool, default False
        That of the design's [chip], which changes how direct couplers meet.
    redraw : bool, default True
        Whether the tuned couplers run in wave optics too. Otherwise their errors are taken to be
        those that the fit leaves, which saves a third of the time.

    Returns
    -------
    Tuning
        It warns if the tuned couplers still miss their cross power by more than 0.02.
    """
    static, returning = (
        # A coupler alone is the same at every depth.
        derive_process(process).replace(**dict.fromkeys(UNWANTED_DETUNINGS)),
        one_of("routing", routing, ("return", "direct")) == "return",
    )
    fitted = [*(schedules or paper_schedules()), *[weak_couplers()] * (returning and not schedules)]
    keep_order = keep_order or has_unwanted_detunings(process)
    measure = partial(_outputs, process=static, settings=settings or DRAFT)
    losses = {}
    for number, shape in enumerate(SHAPES if returning and choose_shape else ()):
        detours = detour_probes(static.replace(bend_shape=shape), fitted[:1], pitch_um)
        outputs = measure(detours, stage(progress, number / 20, (number + 1) / 20))
        losses[shape] = float(np.mean([_loss(output) for output in outputs] or [0]))
    static = static.replace(
        bend_shape=min(losses, key=losses.__getitem__, default=static.bend_shape)
    )

    couplers = _some(coupler_probes(static, fitted, pitch_um, routing, keep_order=keep_order))
    if not couplers:
        raise InputError("the schedule has no coupler to tune. Add a coupling.")
    probes = [*couplers, *detuned_alike(couplers[0], static)]
    probes += without_partner(couplers, static)
    outputs = measure(probes, stage(progress, 0.2, 0.55 if redraw else 1))
    tuned = static.replace(corrections=_fit(static, probes, outputs))
    tuned = tuned.replace(radiation=_fit_loss(tuned, couplers, outputs))
    if redraw:
        redrawn = _some(coupler_probes(tuned, fitted, pitch_um, routing, keep_order=keep_order))
        after = _results(redrawn, measure(redrawn, stage(progress, 0.7, 1)))
    else:
        foreseen = [replace(p, target_cross_power=cross_power(p.layout, tuned)) for p in couplers]
        after = _results(foreseen, outputs[: len(couplers)])

    basis = TunedFor(
        wavelength_um=process.wavelength_um,
        gap_um=process.min_gap_um,
        bend_radius_mm=process.min_bend_radius_mm,
        pitch_um=pitch_um,
        routing="return" if returning else "direct",
        bend_shape=tuned.bend_shape if returning else None,
        miss=significant(worst_miss(after)),
    )
    if worst_miss(after) > LARGEST_MISS:
        warn(
            f"the tuning fits wave optics badly: a coupler misses its cross power by "
            f"{worst_miss(after):.3f}. Use a larger bend radius or gap, or run `optimize`."
        )
    tuned = tuned.replace(
        tuned_for=basis, **{key: getattr(process, key) for key in UNWANTED_DETUNINGS}
    )
    if process.is_measured and process.radiation and tuned.radiation:
        radiation = tuned.radiation.replace(strength=process.radiation.strength)
        measured = anchored_at(process, process.min_gap_um)
        tuned = tuned.replace(
            illustrative=False,
            coupling=measured.coupling,
            imbalance=measured.imbalance,
            radiation=radiation,
        )
    return Tuning(tuned, losses, _results(couplers, outputs[: len(couplers)]), after)


def _some(probes: list[Probe]) -> list[Probe]:
    chosen = np.linspace(0, len(probes) - 1, min(len(probes), _MOST_PROBES)).round().astype(int)
    return [probes[number] for number in chosen]


def _outputs(
    probes: list[Probe], progress: Progress, *, process: Process, settings: WaveSettings
) -> list[Complexes]:
    def output(probe: Probe) -> Complexes:
        run = propagate_wave(probe.layout, process, "a", settings, np.ones(1))
        return np.asarray(run.amplitude[0, 0])

    outputs = []
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for result in threads.map(output, probes):
            outputs.append(result)
            progress(len(outputs), len(probes))
    return outputs


def _loss(output: Complexes) -> float:
    return float(1 - np.sum(abs(output) ** 2))


def _results(probes: list[Probe], outputs: list[Complexes]) -> tuple[CouplerResult, ...]:
    return tuple(
        CouplerResult(p.name, p.target_cross_power, abs(out[1]) ** 2 / (1 - _loss(out)), _loss(out))
        for p, out in zip(probes, outputs, strict=True)
        if p.target_cross_power is not None
    )


def _fit_loss(process: Process, probes: list[Probe], outputs: list[Complexes]) -> Radiation:
    """The law of loss, with what the couplers lose beyond their bends put down to their meeting."""
    law = radiation_of_core(process).replace(meeting_loss_mm=meeting_loss_of(process))

    def lost(radiation: Radiation) -> float:
        trial = process.replace(radiation=radiation, loss_db_per_cm=0)
        runs = (simulate_layout(probe.layout, trial, "a", record="final") for probe in probes)
        return -sum(math.log(run.intensity.sum()) for run in runs)

    bends = lost(law.replace(meeting_loss_mm=0))
    measured = -sum(math.log(1 - _loss(output)) for output in outputs[: len(probes)])
    measured -= process.loss_per_mm * sum(probe.layout.length_mm for probe in probes)
    factor = np.clip((measured - bends) / max(lost(law) - bends, 1e-9), 0, 3)
    return law.replace(meeting_loss_mm=significant(factor * law.meeting_loss_mm))


def _fit(process: Process, probes: list[Probe], outputs: list[Complexes]) -> Corrections:
    """The corrections with which the layout model best repeats the amplitudes of guided light."""
    start, stretch = static_corrections(process), modes_of(process).tail_length_um / _TAIL_UM
    neutral = np.array([getattr(start, key) for key in _TYPICAL])
    typical = np.array([size * stretch**power for size, power in _TYPICAL.values()])
    wanted = [output / np.linalg.norm(output) for output in outputs]

    def corrections(sizes: Floats) -> Corrections:
        return start.replace(**dict(zip(_TYPICAL, neutral + typical * sizes[:-1], strict=True)))

    def residuals(sizes: Floats) -> Floats:
        trial = process.replace(corrections=corrections(sizes), radiation=None, loss_db_per_cm=0)
        differences = [
            simulate_layout(probe.layout, trial, "a", record="final").amplitude[0, 0]
            # The grid's own small error in β is common to all waveguides, and is fitted too.
            - output * np.exp(0.002j * sizes[-1] * probe.layout.length_mm)
            for probe, output in zip(probes, wanted, strict=True)
        ]
        # A faint pull to zero settles the terms that these probes do not show.
        return np.append(np.concatenate(differences).view(float), 1e-3 * sizes)

    # The residuals are nearly linear in the sizes, so one Jacobian serves for several steps.
    sizes = np.zeros(len(_TYPICAL) + 1)
    now = residuals(sizes)
    for _ in range(_MOST_JACOBIANS):
        jacobian = (
            np.transpose([residuals(sizes + n) - now for n in 1e-3 * np.eye(len(sizes))]) / 1e-3
        )
        for _ in range(_STEPS_PER_JACOBIAN):
            step = lsq_linear(jacobian, -now, (-_LARGEST_SIZE - sizes, _LARGEST_SIZE - sizes)).x
            foreseen = now + jacobian @ step
            trials = ((sizes + step / 3**n, residuals(sizes + step / 3**n)) for n in range(3))
            sizes, now = next(
                (each for each in trials if each[1] @ each[1] < now @ now), (sizes, now)
            )
        if np.linalg.norm(now - foreseen) < _AS_FORESEEN and abs(step).max() < 0.1:
            break
    return Corrections(**{key: significant(value) for key, value in corrections(sizes)})
