"""The one list of the ways in which a glass may differ from its process.

`calibrate` and `fit` estimate these parameters, and the error budget and `tolerance` vary some of
them. Each is a departure from a start process, so 0 means "as the process says".
`departures.py` has the formula of each.

The first eleven are the *named errors*, which users can ask for. The others are the coefficients of
*smooth corrections*: short series in the gap, the angle, the speed or the depth, which take up
whatever repeats from cell to cell without naming its cause.
"""

from collections.abc import Sequence
from typing import NamedTuple


class Parameter(NamedTuple):
    """`assumed` is a size that a lab may well have. No published measurement gives one.

    `words` names the parameter in messages. The coefficients of one smooth correction share them.
    """

    words: str
    assumed: float
    unit: str = ""

    def amount(self, size: float, digits: int = 2) -> str:
        """A size with its unit, for messages."""
        shown = 100 * size if self.unit.startswith(" %") else size
        return f"{float(f'{shown:.{digits}g}'):g}{self.unit}"


DIRECTIONS = {"coupling_0": 0.0, "coupling_45": 45.0, "coupling_90": 90.0}
# Users see each of these as a factor on the process's value. Of two that look alike in the data,
# the earlier one is fitted.
FACTORS = {
    **{name: Parameter(f"coupling at {DIRECTIONS[name]:g}°", 0.1, " %") for name in DIRECTIONS},
    "detuning": Parameter("slope of the speed law", 0.15, " %"),
    "wavelength": Parameter("wavelength", 0.015, " %"),
}
UNEVEN = {
    # 1 % of a typical core's contrast is 0.045/mm.
    "gradient_per_mm": Parameter("depth gradient", 0.045, "/mm per 100 µm"),
    "speed_curve": Parameter("speed curve", 0.5),
    "drift_per_mm": Parameter("writing drift", 0.02, "/mm"),
    "depth_stretch": Parameter("depth scale", 0.02, " %"),
    "depth_curve_per_mm": Parameter("curve of the gradient", 0.01, "/mm per (100 µm)²"),
    "coupling_gradient": Parameter("gradient of the coupling", 0.02, " % per 100 µm"),
}
ERRORS = (*FACTORS, *UNEVEN)
# The errors of the budget and of `tolerance`: those that an ensemble of chips can run.
BUDGETED = tuple(UNEVEN)[:4]

COUPLING_LAW = "coupling law"
NEIGHBOUR_SHIFT = "neighbour shift and second-neighbour coupling"
DIAGONALS = "difference between the diagonals"
IMBALANCE = "imbalance of close pairs"
ORDER_SHIFT = "shift by the order of writing"
SPEED_LAW = "shape of the speed law"
DEPTH_LAW = "shape of the depth law"
DEPTH_COUPLING = "coupling by depth"
BENDS = "effects of bends and speed on a coupler"
LENGTH = "length of the sample"
FACET_OVERLAP = "overlap of the modes at the facets"


def _series(stem: str, words: str, sizes: Sequence[float], first: int = 0) -> dict[str, Parameter]:
    return {f"{stem}_{n}": Parameter(words, size) for n, size in enumerate(sizes, start=first)}


# In a series over the angle, the terms are those of `departures.angle_shapes`: 0 is the same at
# every angle, 1 to 3 are the same on both diagonals, and 4 and 5 have opposite signs on them.
# Higher terms get smaller sizes, which is what keeps a correction smooth.
SMOOTH = {
    # ln C gains  level − steepness · d + curvature / d,  about the middle gap.
    **_series("level", COUPLING_LAW, (0.1, 0.02, 0.01, 0.02)),
    **_series("steepness", COUPLING_LAW, (0.03, 0.01, 0.005, 0.005)),
    **_series("curvature", COUPLING_LAW, (1.5, 0.6, 0.3, 0.3)),
    **_series("level", DIAGONALS, (0.06, 0.02), first=4),
    **_series("steepness", DIAGONALS, (0.01,), first=4),
    **_series("shift", DIAGONALS, (0.05,), first=4),
    # In mm, as `CouplingLaw.shift_mm`. The overlap of the modes follows it, and with that the
    # coupling between second neighbours. The last two terms shift without any overlap.
    **_series("shift", NEIGHBOUR_SHIFT, (0.15, 0.08, 0.04, 0.04)),
    "shift_mm_per_um": Parameter(NEIGHBOUR_SHIFT, 0.03),
    "shift_quadratic_mm": Parameter(NEIGHBOUR_SHIFT, 0.1),
    "shift_linear": Parameter(NEIGHBOUR_SHIFT, 0.04),
    # In 1/mm at the middle gap, and ln of a factor on the decay length.
    "imbalance_level": Parameter(IMBALANCE, 0.02),
    "imbalance_diagonal": Parameter(IMBALANCE, 0.02),
    "imbalance_vertical": Parameter(IMBALANCE, 0.08),
    "imbalance_decay": Parameter(IMBALANCE, 0.25),
    **_series("order_shift", ORDER_SHIFT, (0.04, 0.015, 0.008, 0.008, 0.012)),
    "order_shift_decay": Parameter(ORDER_SHIFT, 0.4),
    # In 1/mm: the largest value of each term within the measured speeds or depths.
    **_series("speed", SPEED_LAW, (0.02, 0.01, 0.004, 0.002), first=2),
    **_series("depth", DEPTH_LAW, (0.008, 0.004, 0.002), first=3),
    # Of ln C, per 100 µm and per (100 µm)².
    "coupling_curve": Parameter(DEPTH_COUPLING, 0.005),
    "vertical_coupling_gradient": Parameter(DEPTH_COUPLING, 0.02),
    "vertical_coupling_curve": Parameter(DEPTH_COUPLING, 0.005),
    # Keys of `Corrections`. The approach gain is that at the middle gap.
    "approach_gain": Parameter(BENDS, 2e3),
    "approach_gain_per_um": Parameter(BENDS, 300.0),
    "passing_gain": Parameter(BENDS, 2e3),
    "detuning_gain_mm": Parameter(BENDS, 0.1),
    "bend_phase_mm": Parameter(BENDS, 100.0),
    "vertical_bend_phase_mm": Parameter(BENDS, 100.0),
    # The last three belong to a measurement, and no process holds them. Polishing leaves a sample
    # longer or shorter than drawn. And where modes overlap by S, each facet multiplies the
    # amplitudes by 1 + overlap · S. The value is ½ for light that enters, or is collected, in the
    # mode of a lone waveguide, and goes towards −½ for a camera that tells the modes apart.
    "length_mm": Parameter(LENGTH, 0.1, " mm"),
    "input_overlap": Parameter(FACET_OVERLAP, 0.5),
    "output_overlap": Parameter(FACET_OVERLAP, 0.5),
}
PARAMETERS = FACTORS | UNEVEN | SMOOTH


def coefficients_of(correction: str) -> list[str]:
    """The parameters of one smooth correction."""
    return [name for name, each in SMOOTH.items() if each.words == correction]
