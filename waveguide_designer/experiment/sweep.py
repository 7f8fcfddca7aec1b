"""Scans of one or two settings of a design."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Floats
from ..design.assembly import make_chip
from ..design.design import Design, setting_path
from ..errors import FabricationError, InputError, located, number_between, one_of, shown
from ..optics.derive import process_at_wavelength
from ..optics.modes import core_of
from ..simulation.coupled_modes import simulate_layout
from ..simulation.prediction import similarity
from ..simulation.readings import edge_transport
from ..topology.analysis import GAP_INVARIANTS, analyze
from ..topology.bands import Gap, find_gaps
from .runner import Runner

MEASURES = ("similarity", "transport", "gaps", "invariants")
MAX_POINTS = 10_000
_WAVELENGTH = "process.wavelength_um"
_CENTRES = {"0": 0.0, "pi": math.pi}


@dataclass(frozen=True, eq=False)
class Sweep:
    """`results[name]` has one axis for each setting, and NaN where a value is undefined.

    `notes` says, point by point in the same order, why a chip or an invariant was refused.
    """

    settings: dict[str, tuple[Any, ...]]
    results: dict[str, Floats]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Point:
    """Called with the settings as JSON, it measures that design."""

    design: Design
    measures: tuple[str, ...]
    model: str

    def __call__(self, key: str) -> dict[str, Any]:
        settings = json.loads(key)
        wavelength_um = settings.pop(_WAVELENGTH, None)
        design = self.design.with_settings(settings)
        values: dict[str, float] = {}
        notes: list[str] = []
        if {"similarity", "transport"} & set(self.measures):
            self._light(design, wavelength_um, values, notes)
        if "invariants" in self.measures:
            found = analyze(design.make_protocol()).gaps
            for (label, centre), (gap, findings) in product(_CENTRES.items(), found.items()):
                for name in GAP_INVARIANTS if gap.contains(centre) else ():
                    values |= {
                        f"{each.name} at {label}": each.value
                        for each in findings.invariants.get(name, ())
                    }
            notes += [
                reason for findings in found.values() for reason in findings.refusals.values()
            ]
        if "gaps" in self.measures:
            values |= _widths(
                found if "invariants" in self.measures else find_gaps(design.make_protocol())
            )
        return {"values": values, "note": " ".join(notes)}

    def _light(
        self,
        design: Design,
        wavelength_um: float | None,
        values: dict[str, float],
        notes: list[str],
    ) -> None:
        seen = ideal = design.simulate_ideal(record="final")
        if self.model == "layout":
            try:
                layout = make_chip(design, limit_length=False).layout
            except FabricationError as refusal:
                notes.append(str(refusal))
                return
            if layout.length_mm > design.process.max_length_mm:
                notes.append("The chip is longer than the process allows.")
            lit = process_at_wavelength(
                design.process, wavelength_um or design.process.wavelength_um
            )
            seen = simulate_layout(layout, lit, ideal.launches, record="final")
            if "similarity" in self.measures:
                values |= {"similarity": similarity(ideal, seen), "length_mm": layout.length_mm}
        for launch in seen.launches if "transport" in self.measures else ():
            transport = edge_transport(seen, launch)
            values[f"edge_share {launch}"] = transport.edge_share
            values[f"displacement_cells {launch}"] = transport.displacement_cells


def _widths(gaps: Iterable[Gap]) -> dict[str, float]:
    return {
        f"gap at {label}": max((gap.width for gap in gaps if gap.contains(centre)), default=0.0)
        for label, centre in _CENTRES.items()
    }


def sweep(
    design: Design,
    settings: Mapping[str, Iterable[Any]],
    measures: Sequence[str] = ("similarity", "transport"),
    *,
    model: str = "layout",
    runner: Runner | None = None,
) -> Sweep:
    """Measure `design` over a grid of one or two settings, named as in `Design.with_settings`.

    Each point gets a chip drawn for it, except that "wavelength_um" changes only the light.
    """
    chosen = tuple(
        one_of("measure", m, MEASURES)
        for m in ([measures] if isinstance(measures, str) else measures)
    )
    model = one_of("model", model, ("ideal", "layout"))
    axes = {
        setting_path(name): tuple(v.item() if isinstance(v, np.generic) else v for v in values)
        for name, values in settings.items()
    }
    shape = tuple(map(len, axes.values()))
    if (
        len(axes) not in (1, 2)
        or len(axes) < len(settings)
        or not 0 < math.prod(shape) <= MAX_POINTS
    ):
        raise InputError(
            f"the sweep has shape {shape}. Scan one or two different settings, "
            f"over 1 to {MAX_POINTS:,} points."
        )
    if not chosen or (model == "ideal" and ("similarity" in chosen or _WAVELENGTH in axes)):
        raise InputError("give a measure. Similarity and wavelength need the layout model.")
    design = design.replace(sample=None)
    for path, values in axes.items():
        for value in values:
            with located(f"{path} = {shown(value)}"):
                if path == _WAVELENGTH:
                    core_of(design.process)
                    number_between("the wavelength in µm", value, 0.1, 20)
                else:
                    design.with_settings({path: value})
    keys = [
        json.dumps(dict(zip(axes, point, strict=True)), default=str)
        for point in product(*axes.values())
    ]
    points = (runner or Runner()).run(
        _Point(design, chosen, model), keys, (design, chosen, model), 1
    )
    names = dict.fromkeys(name for point in points for name in point["values"])
    results = {
        name: np.array(
            [point["values"].get(name, np.nan) for point in points], dtype=float
        ).reshape(shape)
        for name in names
    }
    return Sweep(axes, results, tuple(point["note"] for point in points))
