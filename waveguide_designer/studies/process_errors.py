"""Known errors of a glass, as a changed process or as the faults of an ensemble of chips."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, number_between, one_of
from ..glass.process import Process
from ..lab.fitting.departures import Departures, Span, as_amount
from ..lab.fitting.parameters import (
    BUDGETED as BUDGETED,
    ERRORS,
    FACTORS as FACTORS,
    UNEVEN as UNEVEN,
)
from ..layout.layout import Layout
from ..simulation.ensemble import Faults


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
    amounts = {}
    for given, size in factors.items():
        name = one_of("error", given, ERRORS)
        if name in UNEVEN:
            amounts[name] = number_between(name, size, -10, 10)
        else:
            amounts[name] = as_amount(
                name, number_between(f"the factor on {name}", size, 1e-3, 1e3)
            )
    if not 0 <= depth_range_um[0] < depth_range_um[1]:
        raise InputError(f"depth_range_um is {list(depth_range_um)}. Give [shallowest, deepest].")
    span = Span(process.min_gap_um, process.speed_range_mm_per_s, depth_range_um)
    return Departures(process, span, amounts).process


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
