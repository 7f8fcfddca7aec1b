"""Which parameters a test chip is fitted with, and how far each may lie from the process.

A test chip measures each of them on its own, so these spreads are wider than the assumed sizes of
the list of parameters, and hardly pull.
"""

from .structure_model import StructureModel

# Each departure from an even glass, with the spread of each of its terms, lowest order first. For
# the laws of depth these are the changes between the middle depth and the deepest.
BY_DEPTH = {
    "gradient_per_mm": 0.3,
    "depth_curve_per_mm": 0.06,
    "depth_3": 0.012,
    "depth_4": 0.005,
    "depth_5": 0.003,
}
COUPLING_BY_DEPTH = {
    "coupling_gradient": 0.05,
    "vertical_coupling_gradient": 0.05,
    "coupling_curve": 0.01,
    "vertical_coupling_curve": 0.01,
}
DEPTH_SCALE = {"depth_stretch": 0.03}
SPEED_CURVE = {"speed_2": 0.1, "speed_3": 0.03, "speed_4": 0.01, "speed_5": 0.004}
APPROACH = {
    "approach_gain": 4e3,
    "approach_gain_per_um": 500.0,
    "design_gain": 8e3,
    "design_gain_per_um": 1e3,
}
IMBALANCE_TERMS = ("imbalance_level", "imbalance_diagonal", "imbalance_vertical", "imbalance_decay")
# The power of the depth that a term goes with.
_POWERS_OF_DEPTH = {
    **dict.fromkeys(("gradient_per_mm", "coupling_gradient", "vertical_coupling_gradient"), 1),
    **dict.fromkeys(("depth_curve_per_mm", "coupling_curve", "vertical_coupling_curve"), 2),
}
# The slope of the speed law may be off by this much in 1/mm, and by twice its own size on top, so
# that even a wrong sign is mended.
_SPEED_SLOPE_PER_MM = 0.3


def _of_pairs(
    by_angle: dict[str, tuple[float, ...]], imbalance: tuple[float, ...], detuning_gain_mm: float
) -> dict[str, float]:
    spreads = {f"{stem}_{n}": size for stem in by_angle for n, size in enumerate(by_angle[stem])}
    spreads |= dict(zip(IMBALANCE_TERMS, imbalance, strict=True))
    return spreads | {"detuning_gain_mm": detuning_gain_mm}


_AROUND_A_CORE = _of_pairs(
    {
        "level": (0.1, 0.02, 0.01, 0.01),
        "steepness": (0.03, 0.006, 0.003, 0.003),
        "curvature": (1.5, 0.6, 0.3, 0.3),
    },
    imbalance=(0.01, 0.01, 0.05, 0.15),
    detuning_gain_mm=0.15,
)
_AROUND_A_GUESS = _of_pairs(
    {
        "level": (0.8, 0.24, 0.08, 0.05),
        "steepness": (0.12, 0.02, 0.01, 0.01),
        "curvature": (5, 1.6, 0.5, 0.5),
    },
    imbalance=(0.01, 0.04, 0.3, 0.25),
    detuning_gain_mm=0.2,
)


def reach_of(name: str, model: StructureModel) -> float:
    """What a parameter of size 1 gives at the deepest row. It is 1 for all but laws of depth."""
    top_um, bottom_um = model.span.depths_um
    return float(((bottom_um - top_um) / 200) ** _POWERS_OF_DEPTH.get(name, 0))


def spreads_for(model: StructureModel) -> dict[str, float]:
    """The prior of each parameter that the rows of this chip can show."""
    spreads = (_AROUND_A_CORE if model.is_exact else _AROUND_A_GUESS) | APPROACH
    if model.has_depths:
        by_depth = BY_DEPTH | COUPLING_BY_DEPTH | DEPTH_SCALE
        spreads |= {name: size / reach_of(name, model) for name, size in by_depth.items()}
    slowest, fastest = model.span.speeds_mm_per_s
    if slowest < fastest:
        spreads["detuning"] = 2 + _SPEED_SLOPE_PER_MM / abs(model.base.detuning_per_mm)
        # Only interferometers tell a curve from a line.
        if any(row.purpose == "speed" for row in model.pieces.rows):
            spreads |= SPEED_CURVE
    return spreads
