"""The ways to draw an array whose waveguides couple all the time."""

import numpy as np

from ...design.design import Design
from ...errors import FabricationError
from ..faulty_chips import Disorder
from .candidates import Candidate, measured


def stretched(design: Design, room_mm: float, disorder: Disorder) -> tuple[Candidate, ...]:
    """A straight array does the same over a greater length, with every rate lower by as much."""
    table = design.array
    if table is None or table.helix or table.sway or table.couplings_per_mm is None:
        return (measured(design, disorder),)

    def slowed(rates: object, factor: float) -> object:
        if isinstance(rates, dict):
            return {key: slowed(each, factor) for key, each in rates.items()}
        return (np.array(rates, dtype=float) / factor).tolist()

    found, refusal = [], None
    for length_mm in sorted(
        {min(table.length_mm, room_mm), *(room_mm * np.linspace(0.3, 1, 8)).round(3).tolist()}
    ):
        factor = length_mm / table.length_mm
        keys = ("couplings_per_mm", "detunings_per_mm", "gradient_per_mm_per_pitch")
        rates = {key: slowed(getattr(table, key), factor) for key in keys}
        try:
            found.append(
                measured(
                    design.replace(array=table.replace(length_mm=length_mm, **rates)), disorder
                )
            )
        except FabricationError as error:
            refusal = error
    if refusal and not found:
        raise refusal
    return tuple(found)
