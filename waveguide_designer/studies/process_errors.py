"""How a glass may differ from its process, as budgets, tolerances and fits name it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, number_between, one_of
from ..glass.process import Process
from ..glass.uneven import DepthLaw, SpeedLaw
from ..layout.layout import Layout
from ..optics.derive import process_at_wavelength
from ..simulation.ensemble import Faults

DIRECTIONS = {"coupling_0": 0.0, "coupling_45": 45.0, "coupling_90": 90.0}
# Each is a factor on the process's value. Of two that look alike, the earlier one is fitted.
FACTORS = (*DIRECTIONS, "detuning", "wavelength")
_LAW_POINTS = 13


class Unevenness(NamedTuple):
    """`assumed` is a size that a lab may well have. No published measurement gives one."""

    words: str
    assumed: float
    unit: str = ""

    def amount(self, size: float, digits: int = 2) -> str:
        shown = 100 * size if self.unit.startswith(" %") else size
        return f"{float(f'{shown:.{digits}g}'):g}{self.unit}"


UNEVEN = {
    # 1 % of a typical core's contrast is 0.045/mm.
    "gradient_per_mm": Unevenness("gradient", 0.045, "/mm per 100 µm"),
    "speed_curve": Unevenness("speed curve", 0.5),
    "drift_per_mm": Unevenness("drift", 0.02, "/mm"),
    "depth_stretch": Unevenness("depth scale", 0.02, " %"),
    "depth_curve_per_mm": Unevenness("curve of the gradient", 0.01, "/mm per (100 µm)²"),
    "coupling_gradient": Unevenness("gradient of the coupling", 0.02, " % per 100 µm"),
}
# Those that an ensemble can run.
BUDGETED = tuple(UNEVEN)[:4]
ERRORS = (*FACTORS, *UNEVEN)


def depth_range_um(layout: Layout) -> tuple[float, float]:
    """Of the highest and the lowest point of the paths."""
    heights_um = layout.points[2]
    return layout.surface_um - float(heights_um.max()), layout.surface_um - float(heights_um.min())


def with_errors(
    process: Process,
    factors: Mapping[str, float],
    *,
    depth_range_um: tuple[float, float] = (200, 500),
) -> Process:
    """A process as it would be with known errors.

    Parameters
    ----------
    process : Process
        The process without them.
    factors : mapping
        Factors on "coupling_0", "coupling_45" and "coupling_90" (the coupling at that angle in
        degrees), on "detuning", and on "wavelength". Those not named are 1.

        Also amounts of unevenness, which are 0 unless named. At h × 100 µm below the middle depth,
        the detuning gains "gradient_per_mm" · h + "depth_curve_per_mm" · h², and ln C gains
        "coupling_gradient" · h. A slowdown by the share u acts as u + "speed_curve" · u² + ….
        The last waveguide that is written gains "drift_per_mm" on the first, and heights grow by
        the share "depth_stretch".
    depth_range_um : (float, float), default (200, 500)
        The depths over which the curve holds. Beyond them the law goes on straight.

    Returns
    -------
    Process

    Examples
    --------
    >>> import waveguide_designer as wd
    >>> process = wd.load_process("fused-silica-633")
    >>> faulty = wd.with_errors(process, {"coupling_0": 1.04})
    >>> round(float(faulty.coupling_per_mm(9) / process.coupling_per_mm(9)), 6)
    1.04
    """
    sizes = dict.fromkeys(FACTORS, 1.0) | dict.fromkeys(UNEVEN, 0.0)
    for given, size in factors.items():
        name = one_of("error", given, ERRORS)
        if name in UNEVEN:
            sizes[name] = number_between(name, size, -10, 10)
        else:
            sizes[name] = number_between(f"the factor on {name}", size, 1e-3, 1e3)
    process = process_at_wavelength(process, process.wavelength_um * sizes["wavelength"])
    process = process.scaled_coupling({angle: sizes[name] for name, angle in DIRECTIONS.items()})
    process = process.replace(detuning_per_mm=process.detuning_per_mm * sizes["detuning"])
    changes: dict[str, object] = {}
    if sizes["speed_curve"] and process.detuning_per_mm:
        changes["speed_law"] = _curved(process, sizes["speed_curve"])
    by_depth = [sizes[n] for n in ("gradient_per_mm", "depth_curve_per_mm", "coupling_gradient")]
    if any(by_depth):
        changes["depth_law"] = _sloped(process.depth_law, depth_range_um, *by_depth)
    if sizes["drift_per_mm"]:
        changes["drift_per_mm"] = (process.drift_per_mm or 0) + sizes["drift_per_mm"]
    if sizes["depth_stretch"]:
        changes["depth_scale"] = (process.depth_scale or 1) * (1 + sizes["depth_stretch"])
    return process.replace(**changes) if changes else process


def _curved(process: Process, curve: float) -> SpeedLaw:
    """An exponential stays monotonic at every speed, which a parabola would not."""
    nominal, (slowest, fastest) = process.writing_speed_mm_per_s, process.speed_range_mm_per_s
    sides = min(slowest, 0.99 * nominal), max(fastest, 1.01 * nominal)
    speeds = np.unique([np.linspace(nominal, end, _LAW_POINTS).round(9) for end in sides])
    slowdowns = np.expm1(2 * curve * (1 - speeds / nominal)) / (2 * curve)
    detunings = process.detuning_at(nominal * (1 - slowdowns))
    return SpeedLaw(speeds_mm_per_s=speeds.tolist(), detunings_per_mm=detunings.tolist())


def _sloped(
    law: DepthLaw | None, span_um: tuple[float, float], slope: float, curve: float, gain: float
) -> DepthLaw:
    if not 0 <= span_um[0] < span_um[1]:
        raise InputError(f"depth_range_um is {list(span_um)}. Give [shallowest, deepest].")
    law = law or DepthLaw(depths_um=span_um, detunings_per_mm=(0, 0))
    depths = np.union1d(law.depths_um, np.linspace(*span_um, _LAW_POINTS if curve else 2).round(6))
    below = (depths - np.mean(span_um)) / 100
    inside = (depths.clip(*span_um) - np.mean(span_um)) / 100
    detunings = law.detuning_at(depths) + slope * below + curve * inside * (2 * below - inside)
    level, upright = law.log_coupling_at(depths), law.log_coupling_at(depths, 90)
    return DepthLaw(
        depths_um=depths.tolist(),
        detunings_per_mm=detunings.tolist(),
        coupling_factors=np.exp(level + gain * below).tolist()
        if gain or law.coupling_factors
        else None,
        vertical_coupling_factors=law.vertical_coupling_factors
        and np.exp(upright - level).tolist(),
    )


def faults_of(layout: Layout, process: Process, sizes: Mapping[str, ArrayLike]) -> Faults:
    """Copies of a chip with these BUDGETED errors, and "coupling" for ln of a factor on all C."""
    coupling, gradient, curve, drift, stretch = np.broadcast_arrays(
        *(np.asarray(sizes.get(name, [0.0]), dtype=float) for name in ("coupling", *BUDGETED))
    )
    detunings = np.outer(drift, layout.writing_shares)
    still = np.zeros_like(detunings)
    return Faults(
        still, still, detunings, coupling, gradient / 100, curve * process.detuning_per_mm, stretch
    )


def spreads_of(process: Process, sizes: Mapping[str, float]) -> Faults:
    """The standard deviations for an Ensemble: of `faults_of`, and of the errors of Disorder."""
    position, detuning, coupling, gradient, curve, drift, stretch = (
        abs(sizes.get(name, 0.0))
        for name in ("position_um", "detuning_per_mm", "coupling", *BUDGETED)
    )
    curve *= abs(process.detuning_per_mm)
    spreads = position, position, detuning + drift, coupling, gradient / 100, curve, stretch
    return Faults(*map(np.asarray, spreads))
