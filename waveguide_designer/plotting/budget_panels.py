"""The places of everything in the report's picture of an error budget. It needs no matplotlib."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..studies.budget import LARGEST, Allowance
from ..studies.process_errors import UNEVEN, Unevenness

# The frame of templates/budget.html.
_CENTRE, _HALF_WIDTH, _TOP, _HEIGHT = 128, 94, 8, 130
_LOWEST = 0.8


def budget_panels(budget: dict[str, Allowance]) -> list[dict[str, Any]]:
    return [_panel(UNEVEN[name], allowance) for name, allowance in budget.items()]


def _panel(error: Unevenness, allowance: Allowance) -> dict[str, Any]:
    sizes, similarity = np.array(allowance.sizes), np.array(allowance.similarity)
    widest = 1.15 * max(allowance.assumed, allowance.to_90 or abs(sizes).max())

    def across(size: ArrayLike) -> Floats:
        return np.asarray(_CENTRE + _HALF_WIDTH * np.divide(size, widest)).round(1)

    def down(value: ArrayLike) -> Floats:
        """By the root of the loss, which gives 0.99 room and straightens the curves."""
        lost = np.maximum(np.subtract(1, value), 0) / (1 - _LOWEST)
        return np.asarray(_TOP + _HEIGHT * np.sqrt(lost)).round(1)

    def limit(level: float, size: float | None) -> str:
        if size is None:
            return f"over {level} up to {number(LARGEST * allowance.assumed)}"
        return f"{level} at ±{number(size)}" if size else f"starts under {level}"

    def number(size: float) -> str:
        return error.amount(size).removesuffix(error.unit)

    points = np.column_stack([across(sizes), down(similarity)]).tolist()
    tick = float(f"{widest / 1.5:.1g}")
    return {
        "words": error.words,
        "unit": error.unit.strip().replace("/mm", "1/mm"),
        "points": points,
        "band": (across(-allowance.assumed), 2 * (across(allowance.assumed) - _CENTRE)),
        "levels": [(down(level), f"{level:g}") for level in (1, 0.99, 0.95, 0.9, _LOWEST)],
        "ticks": [(across(size), number(size)) for size in (-tick, 0, tick)],
        "limits": f"{limit(0.99, allowance.to_99)}, {limit(0.9, allowance.to_90)}",
    }
