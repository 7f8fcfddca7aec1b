"""Corrections to the coupled-mode laws, measured with the wave model on single couplers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Complexes, Floats
from ..chip.bend import SHAPES
from ..chip.layout import Layout
from ..chip.process import BendShape, Corrections, Process
from ..chip.returning import trace
from ..chip.routing import DEFAULT_PITCH_UM, make_route
from ..chip.step_plan import Move, StepPlan
from ..model.hamiltonian import pair_propagator
from ..model.lattice import Lattice
from ..model.preset_values import PAPER_SETS
from ..model.presets import preset
from ..model.protocol import Protocol, Step
from ..model.schedule import SIGN_POLICIES, Schedule, make_schedule
from ..progress import Progress
from ..simulation.coupled_modes import simulate_layout
from .derive import derive_process, significant
from .grid import WaveSettings
from .wave import simulate_wave

# Straight glass on either side lets light that a bend shakes off get away from the mode.
_LEAD_UM = 1000.0
_MEAN_DETUNING_SHARE = 0.3
# The size of each correction that changes a coupler by some hundredths of a radian.
_TYPICAL = {
    "coupling_scale": 0.02,
    "approach_gain": 1000.0,
    "approach_gain_per_um": 100.0,
    "passing_gain": 1000.0,
    "detuning_gain_mm": 0.1,
    "shift_linear": 0.02,
    "shift_quadratic_mm": 0.05,
    "bend_phase_mm": 100.0,
    "bend_loss_mm": 50.0,
}


@dataclass(frozen=True, eq=False)
class Probe:
    """One coupler, or one idle detour, alone in the glass."""

    name: str
    layout: Layout
    target_cross_power: float | None = None


@dataclass(frozen=True)
class CouplerResult:
    """A coupler in the wave model. Cross power is a share of the light that stays guided."""

    name: str
    target_cross_power: float
    cross_power: float
    loss: float


@dataclass(frozen=True)
class Tuning:
    """A tuned process, with the wave model's verdict on couplers drawn without and with it."""

    process: Process
    loss_by_shape: dict[BendShape, float]
    untuned: tuple[CouplerResult, ...]
    tuned: tuple[CouplerResult, ...]

    def __str__(self) -> str:
        losses = ", ".join(f"{shape} {loss:.2%}" for shape, loss in self.loss_by_shape.items())
        return (
            f"Loss per detour: {losses}. Chosen: {self.process.bend_shape}.\n"
            f"Worst miss of a cross power among {len(self.tuned)} couplers: "
            f"{worst_miss(self.untuned):.4f} untuned, {worst_miss(self.tuned):.4f} tuned."
        )


def worst_miss(results: Iterable[CouplerResult]) -> float:
    """The largest distance of a cross power from its target."""
    return max((abs(r.cross_power - r.target_cross_power) for r in results), default=0.0)


def paper_schedules() -> list[Schedule]:
    """Small schedules that hold every coupler of the paper's five sets, under both policies."""
    return [
        make_schedule(preset(name), Lattice(3, 3), 3, signs)
        for name in PAPER_SETS
        for signs in SIGN_POLICIES
    ]


def _weak_couplers() -> Schedule:
    """Couplers that need a wider gap, alone and beside a strong one. The paper has none."""
    bonds = (("A_e", "C_e"), ("A_ne", "B_se"))
    angles = [{first: angle} for first, _ in bonds for angle in (0.15, 0.3)]
    angles += [{first: 1.5, second: angle} for first, second in bonds for angle in (0.25, 0.45)]
    steps = [Step({bond: angle * len(angles) for bond, angle in step.items()}) for step in angles]
    return make_schedule(Protocol(steps), Lattice(2, 2), 1)


def tune_process(
    process: Process,
    schedules: Sequence[Schedule] = (),
    pitch_um: float = DEFAULT_PITCH_UM,
    settings: WaveSettings | None = None,
    *,
    progress: Progress | None = None,
) -> Tuning:
    """Derive the coupling law from the core, choose the bend shape, and fit the corrections.

    The fit is to every distinct coupler and idle detour of `schedules`, by default those of the
    paper's five sets, and to a few weak couplers.
    """
    schedules = schedules or paper_schedules()
    static = derive_process(process).replace(illustrative=True)
    report = progress or (lambda done, total: None)

    def measure(probes: list[Probe], stage: int) -> list[Complexes]:
        outputs = []
        for number, probe in enumerate(probes, start=1):
            outputs.append(_output(probe, static, settings))
            report(round(100 * (stage + number / len(probes))), 100 * (len(SHAPES) + 2))
        return outputs

    losses = {}
    for stage, shape in enumerate(SHAPES):
        detours = _detours(static.replace(bend_shape=shape), schedules, pitch_um)
        losses[shape] = float(np.mean([_loss(output) for output in measure(detours, stage)]))
    static = static.replace(bend_shape=min(losses, key=losses.__getitem__))

    detours = _detours(static, schedules, pitch_um)
    schedules = [*schedules, _weak_couplers()]
    couplers = coupler_probes(static, schedules, pitch_um)
    probes = [*couplers, *detours, *_slowed(couplers[0], static)]
    outputs = measure(probes, len(SHAPES))
    tuned = static.replace(corrections=_fit(static, probes, outputs))
    redrawn = coupler_probes(tuned, schedules, pitch_um)
    after = _results(redrawn, measure(redrawn, len(SHAPES) + 1))
    return Tuning(tuned, losses, _results(couplers, outputs[: len(couplers)]), after)


def coupler_probes(process: Process, schedules: Iterable[Schedule], pitch_um: float) -> list[Probe]:
    """Each distinct coupler of the schedules, as `process` draws it."""
    probes = {}
    for schedule in schedules:
        duration = 1 / len(schedule.protocol)
        for step in make_route(schedule, process, pitch_um).steps:
            for group, coupler in step.couplers.items():
                dx, dy = group.bond.vector
                turn, delta = group.J_positive * duration, abs(group.delta_positive) * duration
                name = (
                    f"({dx}, {abs(dy)}) at {coupler.gap_um:.2f} µm: {turn:.3f} rad, {delta:.3f} off"
                )
                if name not in probes:
                    moves = {"a": (0j, coupler.a), "b": (complex(dx, dy) * pitch_um, coupler.b)}
                    cross = abs(pair_propagator(turn, delta, -delta, 1)[1, 0]) ** 2
                    probes[name] = Probe(name, _alone(step.plan, moves, process), float(cross))
    return list(probes.values())


def _detours(process: Process, schedules: Iterable[Schedule], pitch_um: float) -> list[Probe]:
    probes = {}
    for schedule in schedules:
        for step in make_route(schedule, process, pitch_um).steps:
            if step.plan.bend and step.plan.bend not in probes:
                move = replace(
                    step.plan.couplers[0].a, speed_mm_per_s=process.writing_speed_mm_per_s
                )
                layout = _alone(step.plan, {"a": (0j, move)}, process)
                probes[step.plan.bend] = Probe(
                    f"detour of {step.plan.bend.reach_um:.3g} µm", layout
                )
    return list(probes.values())


def _slowed(probe: Probe, process: Process) -> Iterator[Probe]:
    """The coupler with both waveguides detuned alike, to either side."""
    for limit in process.detuning_range_per_mm:
        points = probe.layout.points.copy()
        points[3] = process.speed_for(_MEAN_DETUNING_SHARE * limit)
        yield Probe(probe.name, replace(probe.layout, points=points))


def _alone(plan: StepPlan, moves: dict[str, tuple[complex, Move]], process: Process) -> Layout:
    paths = {}
    for name, (rest_um, move) in moves.items():
        nominal = process.writing_speed_mm_per_s
        lead_in, lead_out = ([z, 0, 0, nominal] for z in (-_LEAD_UM, plan.length_um + _LEAD_UM))
        points = np.column_stack([lead_in, trace(plan, move), lead_out])
        points[3, 1] = nominal
        paths[name] = points + np.array([[_LEAD_UM], [rest_um.real], [rest_um.imag], [0]])
    return Layout.from_paths(paths)


def _output(probe: Probe, process: Process, settings: WaveSettings | None) -> Complexes:
    prediction = simulate_wave(probe.layout, process, "a", settings, record="final")
    return np.asarray(prediction.amplitude[0, 0])


def _loss(output: Complexes) -> float:
    return float(1 - np.sum(abs(output) ** 2))


def _results(probes: list[Probe], outputs: list[Complexes]) -> tuple[CouplerResult, ...]:
    return tuple(
        CouplerResult(p.name, p.target_cross_power, abs(out[1]) ** 2 / (1 - _loss(out)), _loss(out))
        for p, out in zip(probes, outputs, strict=True)
        if p.target_cross_power is not None
    )


def _fit(process: Process, probes: list[Probe], outputs: list[Complexes]) -> Corrections:
    """The corrections with which the layout model best repeats the complex amplitudes."""
    neutral = np.array([getattr(Corrections(), key) for key in _TYPICAL])
    typical = np.array(list(_TYPICAL.values()))

    def corrections(sizes: Floats) -> Corrections:
        return Corrections(**dict(zip(_TYPICAL, neutral + typical * sizes[:-1], strict=True)))

    def misses(sizes: Floats) -> Floats:
        trial = process.replace(corrections=corrections(sizes))
        differences = [
            simulate_layout(probe.layout, trial, "a", record="final").amplitude[0, 0]
            # The grid's own small error in β is common to all waveguides, and is fitted too.
            - output * np.exp(0.01j * sizes[-1] * probe.layout.length_mm)
            for probe, output in zip(probes, outputs, strict=True)
        ]
        # A faint pull to zero settles the terms that these probes do not show.
        return np.append(np.concatenate(differences).view(float), 1e-4 * sizes)

    lowest = [0 if key == "bend_loss_mm" else -40 for key in _TYPICAL]
    fit = least_squares(
        misses, np.full(len(lowest) + 1, 0.1), bounds=([*lowest, -40], 40), diff_step=[1e-4]
    )
    fitted = corrections(fit.x)
    return Corrections(**{key: significant(value) for key, value in fitted})
